package protect

import (
	"github.com/auditsink/auditsink/enums"
	"github.com/auditsink/auditsink/internal/model/filter"
)

// VocabularyOf returns the words of a catalogue as it was configured, which the database cannot alter.
func VocabularyOf(c *enums.Catalog) *filter.Vocabulary {
	v := &filter.Vocabulary{
		SourceTypes: filter.Words{}, TargetTypes: filter.Words{}, Actions: filter.Words{}, AttributeKeys: filter.Words{},
		Categories: filter.Words{},
	}
	add := func(words filter.Words, name string, aliases []string) {
		for _, spelling := range append([]string{name}, aliases...) {
			words[spelling] = name
		}
	}
	for _, t := range c.SourceTypes() {
		add(v.SourceTypes, t.Name, t.Aliases)
	}
	for _, t := range c.TargetTypes() {
		add(v.TargetTypes, t.Name, t.Aliases)
	}
	for _, key := range c.AttributeKeys() {
		add(v.AttributeKeys, key.Name, key.Aliases)
	}
	for _, a := range c.Actions() {
		if add(v.Actions, a.Name, a.Aliases); a.Category != "" {
			add(v.Categories, a.Category, nil)
		}
	}
	return v
}
