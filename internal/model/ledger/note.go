package ledger

import "golang.org/x/mod/sumdb/note"

// SignNote signs text as a C2SP note. The first line must name the kind of note, so
// that its signature cannot be used for a checkpoint or a statement.
func (s *Signer) SignNote(text string) ([]byte, error) {
	return note.Sign(&note.Note{Text: text}, s.signer)
}
