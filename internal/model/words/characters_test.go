package words

import (
	"slices"
	"testing"
	"unicode"
)

// A term's expression takes each folded character for a spelling of itself, so the tokenizer must too.
func TestFoldingIsFinal(t *testing.T) {
	for r, folded := range foldings().to {
		if again := appendFolded(nil, string(folded)); !slices.Equal(again, folded) {
			t.Errorf("%U folds to %U, and that to %U", r, folded, again)
		}
	}
}

func TestTheClassesAreApart(t *testing.T) {
	for r := range rune(0x40000) {
		if within(letters, r) && within(unspacedScripts, r) || within(spaces, r) != unicode.IsSpace(r) || within(spaces, r) && classOf(r) != separator {
			t.Errorf("%U is in the wrong classes", r)
		}
	}
}
