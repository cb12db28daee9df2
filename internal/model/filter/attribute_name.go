package filter

import "github.com/auditsink/auditsink/internal/model/search"

// AttributeNamed reads a field's name as a search expression does. If it names an attribute, spellings
// are the ways in which the key may be stored. sure is false for a name that only looks like a key.
func (v *Vocabulary) AttributeNamed(typed string) (spellings []string, sure bool) {
	f := fieldOf(&search.Term{Field: typed})
	if f.name != "attribute" || upper(f.key) == "" {
		return nil, false
	}
	if sure = !f.bare || v.HasKey(f.key); !sure && (v.nearestField(f.key) != "" || !keyForm.MatchString(f.key)) {
		return nil, false
	}
	return v.AttributeKeys.Spellings(f.key), sure
}
