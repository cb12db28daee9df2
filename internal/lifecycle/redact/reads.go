package redact

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
	"github.com/auditsink/auditsink/schemas"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/wordindex"
)

// The fields of a recorded read that hold what the reader typed.
const (
	filterPath  = "detail.filter"
	requestPath = "detail.request"
	errorPath   = "detail.error"
)

const refusedAction = event.OwnPrefix + "REQUEST_REFUSED"

// recordedReads is an SQL condition that is true of the own events which may have a reader's text.
// A read that has a target's id took no search, unless it is a poll of the feed. Saying so lets an index serve.
const recordedReads = `(target_id IS NULL OR target_id = 'feed') AND origin = '` + schemas.OriginAuditsink +
	`' AND (detail ->> 'filter' <> '' OR action = '` + refusedAction + `')`

func isRead(e *event.Event) bool { return event.ErasableInOwn(e.Action, filterPath) }

// addNamedRead plans the erasure of the reader's text of a recorded read that the filter selects.
func (p *Plan) addNamedRead(e *event.Event) error {
	r := p.request
	if r.Void || r.Correction != "" {
		return fmt.Errorf("event %s records a read: its search text can be removed, and nothing else can be changed", e.ID)
	}
	var paths []string
	for f := range e.Fields {
		path := f.Path()
		// The path of a request that was served is one of the API's own, and stays unless it is named.
		wanted := r.selects(path) && (path != requestPath || e.Action == refusedAction || slices.Contains(r.Fields, path))
		if !event.ErasableInOwn(e.Action, path) {
			if slices.Contains(r.Fields, path) {
				return fmt.Errorf("event %s records a read: only %s, %s and %s can be removed from it", e.ID, filterPath, requestPath, errorPath)
			}
		} else if wanted && f.Value != "" {
			paths = append(paths, path)
		}
	}
	p.addRead(e, paths, false)
	return nil
}

func (p *Plan) addRead(e *event.Event, paths []string, byText bool) {
	if len(paths) == 0 {
		return
	}
	p.seen[e.ID] = true
	order := &event.Order{Event: e.ID, Batch: e.BatchID, Fields: map[string]*event.Correction{}}
	for _, path := range paths {
		order.Fields[path] = nil
	}
	p.add(Step{order: order, Event: e.ID, Fields: slices.Sorted(slices.Values(paths)), Read: byText}, p.holds.OnEvent(e))
}

// maxRemembered bounds the memory for the searches that were found to hold nothing.
const maxRemembered = 10_000

// addReads plans the erasure of the search text that holds the person's id or a removed value.
func (p *Plan) addReads(ctx context.Context, store *postgres.Store) error {
	if len(p.removals.values) == 0 && !p.request.erasesIDs() {
		return nil
	}
	candidates := p.droppedReads
	p.droppedReads = nil
	return store.View(ctx, "find the recorded reads", func(tx pgx.Tx) error {
		// One search is recorded for each of its pages and counts, and comparing its words takes long.
		unrelated := map[string]bool{}
		if err := postgres.EachRow(ctx, tx, `SELECT `+postgres.EventColumns+` FROM audit.events WHERE `+recordedReads, nil, postgres.ScanEvent,
			func(e *event.Event) error {
				text, _ := e.Detail.Get("filter")
				if unrelated[text] && e.Action != refusedAction {
					return nil
				}
				if paths, _ := p.readerTextOf(e, func(searchTerm) bool { return false }); len(paths) > 0 {
					candidates = append(candidates, e)
				} else if isRead(e) && len(unrelated) < maxRemembered {
					unrelated[text] = true
				}
				return nil
			}); err != nil {
			return err
		}
		var err error
		for _, e := range candidates {
			if p.seen[e.ID] {
				continue
			}
			paths, common := p.readerTextOf(e, func(t searchTerm) bool {
				key := t.value
				if t.parameter == freeText {
					key = "\x00" + t.asExpression() // no value has a NUL
				}
				if _, known := p.shared[key]; !known && err == nil {
					p.shared[key], err = p.othersHave(ctx, tx, t)
				}
				return p.shared[key]
			})
			if p.addRead(e, paths, true); common && len(paths) == 0 {
				p.seen[e.ID], p.sharedReads = true, append(p.sharedReads, e.ID)
			}
		}
		return err
	})
}

// othersHave reports whether an event that the request does not match has a removed value in
// the same field, or a word anywhere. A search for such a value, like a currency, says nothing of the person.
func (p *Plan) othersHave(ctx context.Context, tx pgx.Tx, t searchTerm) (found bool, err error) {
	paths := map[string]bool{}
	if t.parameter == freeText {
		paths[event.MessagePath] = true
	} else {
		for from := range p.removals.values[t.value] {
			paths[from.path] = true
		}
	}
	for path := range paths {
		var others filter.Filter
		if path == event.MessagePath {
			others.Query = "own:false " + t.asExpression()
		}
		for i, list := range []*[]string{&others.Attribute, &others.Attribute, &others.Detail} {
			if key, ok := strings.CutPrefix(path, event.Prefixes[i]); ok {
				*list = []string{key + "=" + t.value}
			}
		}
		selection, invalid := others.Resolve(new(filter.Vocabulary))
		if others.Empty() || invalid != nil || found || err != nil {
			continue
		}
		found, err = wordindex.Exists(ctx, tx, wordindex.Search{Needs: selection.Needs(), Where: func() *filter.Where {
			matches := p.request.selection.Where()
			where := selection.AddTo(&filter.Where{Args: matches.Args})
			where.And(`(` + matches.SQL() + `) IS NOT TRUE`)
			return where
		}})
	}
	return found, err
}

// readerTextOf returns the fields of a recorded read that hold the person's id or a removed value.
// shared says whether other people have a value too, and if it is nil they are taken to have it.
// common is set if a value was passed over for that reason.
func (p *Plan) readerTextOf(e *event.Event, shared func(searchTerm) bool) (paths []string, common bool) {
	if !isRead(e) {
		return nil, false
	}
	var found []string
	search := func(path string, terms []searchTerm) {
		before := len(found)
		for _, t := range p.withValuesInText(terms) {
			removed, named := p.isRemoved(t)
			switch {
			case p.isPerson(t), named, removed && shared != nil && !shared(t):
				found = append(found, strings.ToLower(t.value))
			case removed:
				common = true
			}
		}
		if len(found) > before {
			paths = append(paths, path)
		}
	}
	text, _ := e.Detail.Get("filter")
	search(filterPath, termsOfFilter(text))
	if text, _ = e.Detail.Get("request"); e.Action == refusedAction {
		search(requestPath, termsOfPath(text))
	}
	text, _ = e.Detail.Get("error")
	// The error about an expression may quote a part of a value.
	if slices.ContainsFunc(found, func(value string) bool {
		return strings.HasPrefix(text, "q: ") || containsValue([]byte(strings.ToLower(text)), value)
	}) {
		paths = append(paths, errorPath)
	}
	return paths, common
}

// searchTerm is a value that a reader looked for.
type searchTerm struct {
	// parameter is sourceId, targetId, entity, attribute, detail or freeText, or empty for any other.
	parameter string
	// key is that of an attribute or a detail, or else the word that came before the value.
	key, value string
	// types are those that the reader gave with an id.
	types []string
	// prefix is set if the reader asked for what starts with the value.
	prefix bool
}

// wordParameters take a time or a word of the catalogue, which says nothing of a person.
var wordParameters = []string{
	"from", "to", "sourceType", "targetType", "action", "service", "category", "severity", "outcome",
	"order", "limit", "format", "bucket", "timeZone", "reason", "topic", "state", "own", "voided",
}

// recordedDelimiters undoes the only escapes that a recorded filter has.
var recordedDelimiters = strings.NewReplacer("%25", "%", "%26", "&")

func termsOfFilter(text string) (terms []searchTerm) {
	values := url.Values{}
	for pair := range strings.SplitSeq(text, "&") {
		name, value, _ := strings.Cut(recordedDelimiters.Replace(pair), "=")
		values.Add(name, value)
	}
	for name, list := range values {
		for _, value := range list {
			t := searchTerm{key: name, value: value}
			separator := map[string]string{"entity": "/", "attribute": "=", "detail": "="}[name]
			// The request that lacks the separator was refused, and its whole text is the value.
			switch key, rest, cut := strings.Cut(value, separator); {
			case slices.Contains(wordParameters, name):
				continue
			case name == freeText:
				terms = append(terms, termsOfExpression(value, values)...)
				continue
			case name == "sourceId", name == "targetId":
				t.parameter = name
				t.types, _ = filter.Split(name, values[strings.TrimSuffix(name, "Id")+"Type"])
			case name == "entity" && cut:
				t = searchTerm{parameter: name, value: rest, types: []string{key}}
			case separator != "" && cut:
				t = searchTerm{parameter: name, key: key, value: rest}
			}
			terms = append(terms, t)
		}
	}
	return terms
}

// termsOfPath reads a request such as "GET /customers/42".
func termsOfPath(text string) (terms []searchTerm) {
	segments := strings.Split(text, "/")
	for i := 1; i < len(segments); i++ {
		terms = append(terms, searchTerm{key: strings.TrimSuffix(segments[i-1], "s"), value: segments[i]})
	}
	return terms
}

// isPerson reports whether a reader looked for a person whom the request erases.
func (p *Plan) isPerson(t searchTerm) bool {
	v := &p.request.vocabulary
	return p.request.erasesIDs() && slices.ContainsFunc(p.request.persons, func(who person) bool {
		switch {
		case t.value != who.id:
			kind, id, _ := strings.Cut(t.value, "/")
			return id == who.id && who.hasType(kind)
		case len(t.types) > 0 && len(who.types) > 0:
			return slices.ContainsFunc(t.types, who.hasType)
		case t.parameter == "sourceId", t.parameter == "targetId":
			return who.side == "" || t.parameter == who.side+"Id" || who.distinctive()
		}
		return who.isKey(lastName(t.key), v) || who.distinctive() && !who.isOtherKey(lastName(t.key), v)
	})
}

// isRemoved reports whether a reader looked for a removed value: in its own field, or anywhere
// if it is distinctive. named is set if it is distinctive and the request names its field.
func (p *Plan) isRemoved(t searchTerm) (removed, named bool) {
	if t.parameter == freeText {
		return p.findsRemoved(t), false
	}
	long := len(t.value) >= distinctiveBytes
	key := p.request.vocabulary.AttributeKeys.Spellings(t.key)[0]
	for from := range p.removals.values[t.value] {
		sameField := t.parameter == "detail" && from.path == event.Prefixes[2]+t.key ||
			t.parameter == "attribute" && (from.path == event.Prefixes[0]+key || from.path == event.Prefixes[1]+key)
		// An id that the event keeps is not removed, even if a field repeats it.
		if t.value != from.source[1] && t.value != from.target[1] && long || sameField {
			removed, named = true, named || long && p.request.names(from.path)
		}
	}
	return removed, named
}
