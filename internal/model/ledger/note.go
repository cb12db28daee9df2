package ledger

import "golang.org/x/mod/sumdb/note"

// SignNote signs text as a C2SP note. Its first line must say what it is, so
// that it can pass for neither a checkpoint nor a statement.
func (s *Signer) SignNote(text string) ([]byte, error) {
	return note.Sign(&note.Note{Text: text}, s.signer)
}
