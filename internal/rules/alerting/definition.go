package alerting

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/auditsink/auditsink/internal/model/duration"
	"github.com/auditsink/auditsink/internal/model/filter"
)

const (
	maxCount      = 1000
	maxFields     = 8
	maxFieldBytes = 255
	maxTitleBytes = 200
	maxWindow     = 90 * duration.Day
)

var (
	ruleKeys   = []string{"title", "description", "severity", "enabled", "when", "then", "by", "count", "distinct", "within", "silentFor"}
	severities = []string{"info", "warning", "critical"}
)

// kinds says what makes a rule of each kind: the first whose key it has. Of the keys that only some
// kinds have, it must then have those that the kind needs, and no other but by.
var kinds = []struct {
	kind, key string
	needs     []string
}{
	{Silence, "silentFor", []string{"silentFor"}},
	{Sequence, "then", []string{"then", "within"}},
	{Distinct, "distinct", []string{"distinct", "count", "within"}},
	{Count, "count", []string{"count", "within"}},
}

// definition is a rule as its file has it. The methods that read a key keep the first error.
type definition struct {
	file     file
	name     *yaml.Node
	values   map[string]*yaml.Node
	disabled bool
	err      error
}

func (d *definition) errorf(n *yaml.Node, format string, args ...any) error {
	return d.file.errorAt(n.Line, "rule %s: %w", d.name.Value, fmt.Errorf(format, args...))
}

func (d *definition) refuse(key, format string, args ...any) {
	if d.err == nil {
		d.err = d.errorf(cmp.Or(d.values[key], d.name), format, args...)
	}
}

func (d *definition) rule(l language) (*Rule, error) {
	when, then := d.text("when"), d.text("then")
	if when == "" {
		d.refuse("when", "it needs when, a search expression such as 'action:DELETED'")
	}
	if onlyOwn(when) && (then == "" || onlyOwn(then)) {
		l.catalog = nil
	}
	r := &Rule{
		Name: d.name.Value, Kind: d.kind(), Title: cmp.Or(d.text("title"), d.name.Value), Severity: cmp.Or(strings.ToLower(d.text("severity")), "warning"),
		Count: d.count(), Within: d.duration("within") + d.duration("silentFor"),
		When: d.condition(l, "when"), Then: d.condition(l, "then"), By: d.fields(l, "by"), Distinct: d.fields(l, "distinct"),
	}
	d.text("description")
	if !slices.Contains(severities, r.Severity) {
		d.refuse("severity", "severity must be %s", strings.Join(severities, " or "))
	}
	if len(r.Title) > maxTitleBytes || strings.ContainsFunc(r.Title, unicode.IsControl) {
		d.refuse("title", "title must be one line of at most %d bytes", maxTitleBytes)
	}
	by, distinct := namesOf(r.By), namesOf(r.Distinct)
	if r.Count > 1 && len(distinct) > 0 && !slices.ContainsFunc(distinct, func(name string) bool { return !slices.Contains(by, name) }) {
		d.refuse("distinct", "distinct has only fields of by, so each key has one value and the rule would never fire")
	}
	r.logic = digest(r.Name, r.Kind, when, then, by, distinct, strconv.Itoa(r.Count), r.Within.String())
	r.Digest = digest(r.logic, r.Severity, r.Title)
	return r, d.err
}

func (d *definition) kind() string {
	for _, k := range kinds {
		if d.values[k.key] == nil {
			continue
		}
		for _, key := range []string{"then", "count", "distinct", "within"} {
			if needed, given := slices.Contains(k.needs, key), d.values[key] != nil; needed && !given {
				d.refuse(k.key, "%s needs %s beside it", k.key, key)
			} else if given && !needed {
				d.refuse(key, "%s does not go with %s", key, k.key)
			}
		}
		return k.kind
	}
	for _, key := range []string{"by", "within"} {
		if d.values[key] != nil {
			d.refuse(key, "%s needs count, then or silentFor beside it; with count: 1, a burst of matches is one alert", key)
		}
	}
	return Match
}

// text returns "" for a key that is absent.
func (d *definition) text(key string) string {
	n := d.values[key]
	if n == nil {
		return ""
	}
	return d.scalar(key, n)
}

func (d *definition) scalar(key string, n *yaml.Node) string {
	text := strings.TrimSpace(n.Value)
	// YAML takes a leading word with an exclamation mark for a tag, which would silently leave the value.
	if n.Kind != yaml.ScalarNode || text == "" || n.Style&yaml.TaggedStyle != 0 || strings.ContainsRune(text, 0) {
		d.refuse(key, "%s must be text that is not empty; put single quotes around it if it starts with a symbol", key)
	}
	return text
}

func (d *definition) count() int {
	text := d.text("count")
	n, err := strconv.Atoi(text)
	if text != "" && (err != nil || n < 1 || n > maxCount) {
		d.refuse("count", "count must be a whole number from 1 to %d", maxCount)
	}
	return n
}

func (d *definition) duration(key string) time.Duration {
	text := d.text(key)
	if text == "" {
		return 0
	}
	length, err := duration.Parse(text)
	if err != nil {
		d.refuse(key, "%s: %w", key, err)
	} else if length < time.Second || length > maxWindow {
		d.refuse(key, "%s must be from 1s to %dd", key, maxWindow/duration.Day)
	}
	return length.Truncate(time.Microsecond)
}

func (d *definition) condition(l language, key string) *filter.Selection {
	text := d.text(key)
	if text == "" {
		return nil
	}
	selection, err := l.condition(text)
	if err != nil {
		d.refuse(key, "%s: %w", key, err)
	}
	return selection
}

// fields reads a YAML list, or names with commas between them.
func (d *definition) fields(l language, key string) (fields []Field) {
	n := d.values[key]
	if n == nil {
		return nil
	}
	items := []*yaml.Node{n}
	if n.Kind == yaml.SequenceNode {
		items = n.Content
	}
	for _, item := range items {
		for typed := range strings.SplitSeq(d.scalar(key, dereference(item)), ",") {
			field, err := l.field(strings.TrimSpace(typed))
			if err != nil {
				d.refuse(key, "%s: %w", key, err)
			} else if len(field.Name) > maxFieldBytes {
				d.refuse(key, "%s: the name of a field may have at most %d bytes", key, maxFieldBytes)
			}
			fields = append(fields, field)
		}
	}
	if len(fields) == 0 || len(fields) > maxFields {
		d.refuse(key, "%s must have from 1 to %d fields", key, maxFields)
	}
	return fields
}
