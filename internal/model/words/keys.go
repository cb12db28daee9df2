package words

import (
	"slices"

	"github.com/google/uuid"
)

// Key stands for a word, or for three characters of an unspaced script. Different texts may share one.
//
// Its high bits are a few from each of the first characters, so the keys of the words with one prefix
// are a range, and prefixes take no room of their own. A word's key ends in a hash of all of it.
// Keys are stored: a change to them needs a new version of sink/wordindex.
type Key uint64

// KeyBits is the size of a key.
const KeyBits = 48

// wordBits are the bits that a word's first characters get. The first five are never all zero.
var wordBits = [...]int{5, 5, 5, 5, 3, 3, 3, 3}

const (
	hashBits = 16
	// The key of unspaced text starts with zeros, and has gramBits for each of its characters.
	gramLength = 3
	gramBits   = 14
)

// KeyRange is a closed range of keys.
type KeyRange struct{ First, Last Key }

// startingWith returns the keys that start with the given bits, and have free bits after them.
func startingWith(high Key, free int) KeyRange { return KeyRange{high << free, (high+1)<<free - 1} }

// wordRange returns the keys of the words that start with a folded text.
func wordRange(word []rune) KeyRange {
	high, free := Key(0), KeyBits
	for i, r := range word[:min(len(word), len(wordBits))] {
		code := Key(r) % 8
		if wordBits[i] == 5 {
			code = 1 + Key(r)%31
		}
		high, free = high<<wordBits[i]|code, free-wordBits[i]
	}
	return startingWith(high, free)
}

func wordKey(word []rune) Key {
	var hash uint64
	for _, r := range word {
		hash = (hash ^ hash>>29 + uint64(r)) * 0x9E3779B97F4A7C15
	}
	return wordRange(word).First | Key(hash>>(64-hashBits))
}

// gramRange returns the keys of the unspaced texts that start as a folded text does.
func gramRange(text []rune) KeyRange {
	high, free := Key(0), gramLength*gramBits
	for _, r := range text[:min(len(text), gramLength)] {
		high, free = high<<gramBits|Key(r)%(1<<gramBits), free-gramBits
	}
	return startingWith(high, free)
}

// cutRun returns the first run of letters or of unspaced characters, and what follows it. At the end
// of the text, the class is separator.
func cutRun(text []rune) (run []rune, c class, rest []rune) {
	for start, r := range text {
		if c = classOf(r); c != separator {
			end := start + 1
			for end < len(text) && classOf(text[end]) == c {
				end++
			}
			return text[start:end], c, text[end:]
		}
	}
	return nil, separator, nil
}

// Tokenizer finds the keys of values. It is not safe for concurrent use.
type Tokenizer struct{ folded []rune }

// AppendKeys appends the keys of one searched value. They may repeat. Ciphertext has none.
func (t *Tokenizer) AppendKeys(keys []Key, value string) []Key {
	if isCiphertext(value) {
		return keys
	}
	t.folded = appendFolded(t.folded[:0], value)
	for run, c, rest := cutRun(t.folded); c != separator; run, c, rest = cutRun(rest) {
		if c == letter {
			keys = append(keys, wordKey(run))
			continue
		}
		for i, r := range run {
			if !within(combining, r) {
				keys = append(keys, gramRange(run[i:]).First)
			}
		}
	}
	return keys
}

// Needs is a condition on an event's keys that follows from a search: what does not meet it cannot
// match. The zero value rules out nothing.
type Needs struct {
	// An event needs a key in each of the Ranges, and to meet one of each list of Choices.
	Ranges  []KeyRange
	Choices [][]Needs
	// Events may match whatever their keys are. Only those of the outermost Needs count.
	Events []uuid.UUID
}

// Narrows reports whether the condition rules anything out.
func (n Needs) Narrows() bool { return len(n.Ranges)+len(n.Choices) > 0 }

// All returns the needs of a search that has all the parts.
func All(parts ...Needs) (all Needs) {
	for _, part := range parts {
		all.Ranges, all.Choices, all.Events = append(all.Ranges, part.Ranges...), append(all.Choices, part.Choices...), append(all.Events, part.Events...)
	}
	return all
}

// Any returns the needs of a search that has one of the parts.
func Any(parts ...Needs) Needs {
	if len(parts) == 0 || slices.ContainsFunc(parts, func(part Needs) bool { return !part.Narrows() }) {
		return Needs{}
	}
	return Needs{Choices: [][]Needs{parts}, Events: All(parts...).Events}
}

// Value returns the needs of a search for a party or an attribute that equals a text.
func Value(text string) Needs {
	if isCiphertext(text) {
		return Needs{}
	}
	return needsOf(text, false)
}

// Column returns the needs of a search for a column of audit.events that equals a text.
func Column(name, text string) Needs {
	if !slices.Contains(TextColumns, name) {
		return Needs{}
	}
	return Value(text)
}

// Detail returns the needs of a search for a value of detail that equals a text.
func Detail(key, text string) Needs {
	if quotesReader(key) {
		return Needs{}
	}
	return Value(text)
}

// maxRanges bounds what one term reads of an index. Further words would narrow little more.
const maxRanges = 12

func needsOf(text string, prefix bool) (n Needs) {
	add := func(r KeyRange) {
		if !slices.Contains(n.Ranges, r) {
			n.Ranges = append(n.Ranges, r)
		}
	}
	for run, c, rest := cutRun(appendFolded(nil, text)); c != separator; run, c, rest = cutRun(rest) {
		switch {
		case c == letter && prefix && len(rest) == 0:
			add(wordRange(run))
		case c == letter:
			add(KeyRange{wordKey(run), wordKey(run)})
		default:
			for i, r := range run {
				// The shorter texts at the run's end would add little to the ones before them.
				if !within(combining, r) && (i == 0 || len(run)-i >= gramLength) {
					add(gramRange(run[i:]))
				}
			}
		}
	}
	// The end of an id or a path tells it from the others, as a rule, so both ends are kept.
	if len(n.Ranges) > maxRanges {
		n.Ranges = slices.Delete(n.Ranges, maxRanges/2, len(n.Ranges)-maxRanges/2)
	}
	return n
}
