package protect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// HiddenFieldWarning returns a warning if f matches on a field that the catalogues
// drop or encrypt, since f then misses those events. Otherwise it returns "". It
// reads the catalogues only if f matches on a field that can have a rule.
func HiddenFieldWarning(f *filter.Filter, catalogs []string) (string, error) {
	mentions := f.Mentions()
	for name, separator := range map[string]string{"entity": "/", "attribute": "=", "detail": "="} {
		for _, pair := range *f.Lists()[name] {
			key, _, _ := strings.Cut(pair, separator)
			mentions = append(mentions, filter.Mention{Name: name, Key: key})
		}
	}
	if mentions = slices.DeleteFunc(mentions, func(m filter.Mention) bool { return m.Key == "" }); len(mentions) == 0 {
		return "", nil
	}
	catalog, err := enums.Load(catalogs...)
	if err != nil {
		return "", err
	}
	// The rules are written in the words of these catalogues, which no instance may have run yet.
	keys := filter.Words{}
	for _, key := range catalog.AttributeKeys() {
		for _, alias := range key.Aliases {
			keys[alias] = key.Name
		}
	}
	var paths []string
	attribute := func(key string) {
		key = keys.Spellings(key)[0]
		paths = append(paths, event.Prefixes[0]+key, event.Prefixes[1]+key)
	}
	for _, m := range mentions {
		switch m.Name {
		case "entity":
			attribute(strings.TrimSpace(m.Key) + "_ID")
		case "attribute":
			attribute(m.Key)
		default:
			paths = append(paths, "detail."+m.Key)
		}
	}
	paths = slices.DeleteFunc(paths, func(path string) bool { return catalog.Treatment(path) == enums.Keep })
	if len(paths) == 0 {
		return "", nil
	}
	slices.Sort(paths)
	return fmt.Sprintf("the filter cannot match on %s where a field rule has encrypted or dropped it: select those events by --source-id, --target-id, --event or time",
		strings.Join(slices.Compact(paths), " or ")), nil
}
