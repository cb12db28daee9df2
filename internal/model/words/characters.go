package words

import (
	"slices"
	"sync"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// class says what a character means for the ends of a word.
type class uint8

const (
	// A separator is white space, punctuation or a symbol.
	separator class = iota
	// A letter or digit continues the word before it.
	letter
	// An unspaced character is of a script that does not mark the ends of words, or that attaches
	// particles to them as Korean does. A word may start or end at any of them.
	unspaced
)

// span is a closed range of characters.
type span struct{ first, last rune }

// The classes go by blocks of Unicode. A list of every letter would be twenty times as long, in each
// regular expression that Postgres compiles, and would change with each version of Unicode.
var (
	letters = []span{
		{'0', '9'}, {'A', 'Z'}, {'a', 'z'}, {0xAA, 0xAA}, {0xB5, 0xB5}, {0xBA, 0xBA}, {0xC0, 0xD6}, {0xD8, 0xF6},
		// The gaps are the punctuation of Greek, Armenian, Hebrew, Arabic, Devanagari and Ethiopic.
		{0xF8, 0x37D}, {0x37F, 0x386}, {0x388, 0x559}, {0x560, 0x588}, {0x591, 0x5BD}, {0x5BF, 0x5F2},
		{0x610, 0x61A}, {0x620, 0x669}, {0x66E, 0x6D3}, {0x6D5, 0x963}, {0x966, 0xDFF},
		{0x10A0, 0x10FF}, {0x1200, 0x135F}, {0x1369, 0x167F}, {0x1681, 0x177F}, {0x1810, 0x1FFF},
		{0x2C00, 0x2DFF}, {0xA4D0, 0xABFF}, {0xFB00, 0xFDFF}, {0xFE70, 0xFEFC},
		{0xFF10, 0xFF19}, {0xFF21, 0xFF3A}, {0xFF41, 0xFF5A}, {0x10000, 0x16FFF}, {0x1E000, 0x1EFFF},
	}
	// These are Thai, Lao, Tibetan, Myanmar, Hangul, Khmer, kana, Han and Yi.
	unspacedScripts = []span{
		{0xE00, 0x109F}, {0x1100, 0x11FF}, {0x1780, 0x17FF}, {0x2E80, 0x2FDF}, {0x3005, 0x3007}, {0x3040, 0x30FA},
		{0x30FC, 0xA4CF}, {0xAC00, 0xD7FF}, {0xF900, 0xFAFF}, {0xFF66, 0xFFDC}, {0x20000, 0x3FFFF},
	}
	// A combining character makes another of the one before it: an accent, the rest of a Hangul
	// syllable, or the voicing mark of a kana.
	combining = []span{{0x300, 0x36F}, {0x1160, 0x11FF}, {0x3099, 0x309A}}
	// spaces are those of unicode.IsSpace.
	spaces = []span{
		{'\t', '\r'}, {' ', ' '}, {0x85, 0x85}, {0xA0, 0xA0}, {0x1680, 0x1680}, {0x2000, 0x200A}, {0x2028, 0x2029},
		{0x202F, 0x202F}, {0x205F, 0x205F}, {0x3000, 0x3000},
	}
)

// within reports whether a character is in one of the spans, which are in order.
func within(spans []span, r rune) bool {
	for _, s := range spans {
		if r <= s.last {
			return r >= s.first
		}
	}
	return false
}

var asciiClasses = func() (classes [utf8.RuneSelf]class) {
	for r := range rune(utf8.RuneSelf) {
		classes[r] = lookUpClass(r)
	}
	return classes
}()

func classOf(r rune) class {
	if uint32(r) < utf8.RuneSelf {
		return asciiClasses[r]
	}
	return lookUpClass(r)
}

func lookUpClass(r rune) class {
	switch {
	case within(letters, r):
		return letter
	case within(unspacedScripts, r):
		return unspaced
	}
	return separator
}

// folding maps each character to the form in which texts are compared: decomposed, and in lower
// case. That form has the character's own class throughout, so folding moves no word's ends.
type folding struct {
	// to lacks the characters that stay as they are.
	to map[rune][]rune
	// from has the characters that become a folded text.
	from map[string][]rune
}

var foldings = sync.OnceValue(func() folding {
	f := folding{map[rune][]rune{}, map[string][]rune{}}
	for _, s := range slices.Concat(letters, unspacedScripts) {
		for r := s.first; r <= min(s.last, 0x1FFFF); r++ {
			if folded := foldOne(r); folded[0] != r && !slices.ContainsFunc(folded, func(c rune) bool { return classOf(c) != classOf(r) }) {
				f.to[r], f.from[string(folded)] = folded, append(f.from[string(folded)], r)
			}
		}
	}
	return f
})

func foldOne(r rune) []rune {
	switch r {
	case 'ß', 'ẞ':
		return []rune{'s', 's'}
	case 'İ': // decomposed, it would keep a dot that the Turkish lower case does not have
		return []rune{'i'}
	case 'ſ': // as a form of s, it would cost every word with an s its quick test in SQL
		return []rune{r}
	}
	folded := []rune(norm.NFD.String(string(r)))
	for i, c := range folded {
		// Going through the upper case joins the two sigmas, and the dotless ı with i.
		if lower := unicode.ToLower(unicode.ToUpper(c)); !within(combining, c) {
			folded[i] = lower
		}
	}
	return folded
}

// appendFolded appends the folded form of a text.
func appendFolded(folded []rune, text string) []rune {
	for _, r := range text {
		switch {
		case 'A' <= r && r <= 'Z':
			folded = append(folded, r+'a'-'A')
		case r < utf8.RuneSelf:
			folded = append(folded, r)
		default:
			if other, changes := foldings().to[r]; changes {
				folded = append(folded, other...)
			} else {
				folded = append(folded, r)
			}
		}
	}
	return folded
}
