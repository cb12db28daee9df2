package witness

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/ledger"
)

const (
	requestTimeout = 10 * time.Second
	// maxRequests is how often one round asks, while the witness answers with another size.
	maxRequests = 3
)

var (
	// ErrFork means that a witness says it has cosigned a tree which the ledger does not continue.
	// The protocol has no signature on a refusal, so the witness may be lying.
	ErrFork = errors.New("it knows another history")
	// errUnreachable is for a witness that gave no verdict.
	errUnreachable = errors.New("it could not be asked")
)

// conflictError says that the witness's newest tree has another size than the request assumed.
type conflictError struct{ size int64 }

func (c *conflictError) Error() string {
	return fmt.Sprintf("it has moved on to %d statements", c.size)
}

// addCheckpoint asks the witness to cosign c, which continues the tree of old statements by proof.
// It returns c with the witness's time, and with the cosignature added to its note.
func (w *Witness) addCheckpoint(ctx context.Context, old int64, proof tlog.TreeProof, c *ledger.Checkpoint) (*ledger.Checkpoint, error) {
	request := fmt.Appendf(nil, "old %d\n", old)
	for _, hash := range proof {
		request = fmt.Appendf(request, "%s\n", hash)
	}
	status, reply, err := outside.Post(ctx, w.url, "text/plain; charset=utf-8", append(request, "\n"+c.Note...), requestTimeout)
	size, noSize := strconv.ParseInt(strings.TrimSpace(string(reply)), 10, 62)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errUnreachable, err)
	case status == http.StatusOK:
		return w.acceptCosignature(c, string(reply))
	case status == http.StatusConflict && noSize == nil && size >= 0 && size != old:
		return nil, &conflictError{size}
	case status == http.StatusConflict && old == c.Size, status == http.StatusUnprocessableEntity:
		return nil, fmt.Errorf("%w: it says that the ledger's first %d statements are not those that it cosigned", ErrFork, old)
	case status == http.StatusForbidden, status == http.StatusNotFound:
		return nil, fmt.Errorf("it answered HTTP %d: check its URL, and have its operator add the origin %s with the ledger's public key", status, c.Origin())
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests:
		return nil, fmt.Errorf("%w: it answered HTTP %d", errUnreachable, status)
	}
	return nil, fmt.Errorf("it answered HTTP %d", status)
}

// acceptCosignature keeps only the line that the witness's key has signed.
func (w *Witness) acceptCosignature(c *ledger.Checkpoint, reply string) (*ledger.Checkpoint, error) {
	text, _, _ := strings.Cut(c.Note, "\n\n")
	opened, err := note.Open([]byte(text+"\n\n"+reply), note.VerifierList(w))
	// A blank line in the reply would make what precedes it a part of the text.
	if err != nil || opened.Text != text+"\n" {
		return nil, errors.New("its answer has no valid cosignature by its key")
	}
	cosigned := *c
	if cosigned.Time, err = timeOf(opened.Sigs[0]); err != nil {
		return nil, err
	}
	if time.Since(cosigned.Time).Abs() > outside.MaxClockSkew {
		return nil, fmt.Errorf("its clock says %s, over %s from ours", cosigned.Time.Format(time.RFC3339), outside.MaxClockSkew)
	}
	cosigned.Note += signatureLine(w.name, opened.Sigs[0].Base64)
	return &cosigned, nil
}

func signatureLine(name, encoded string) string { return "— " + name + " " + encoded + "\n" }
