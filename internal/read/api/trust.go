package api

import (
	"context"
	"errors"
	"time"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/sink/postgres"
)

// loadLedgerKeys lets the server sign the records of reads, and check the checkpoint behind a
// proof's status. A key that cannot be read is only a warning: `serve` may share its settings with
// `run`, and not its secrets.
func (s *Server) loadLedgerKeys() {
	var keys ledger.Keys
	var noSigner error
	if path := s.settings.Ledger.SigningKeyFile; path != "" {
		var signer *ledger.Signer
		if signer, noSigner = ledger.LoadSigner(path); noSigner == nil {
			keys = signer.Public
			s.control.SignWith(signer)
		}
	}
	keys, err := keys.LoadKeys(s.settings.Ledger.TrustedKeys...)
	// With only some of the keys, a good checkpoint would pass for a forged one.
	if err = errors.Join(noSigner, err); err != nil {
		s.log.Warn("the API checks no checkpoint's signature, and without the signing key its records of reads are not verified", "error", err.Error())
		return
	}
	s.ledgerKeys = keys
}

// WarnOfWrongRights logs the rights in the database that are wrong, and those of the reader that
// the server's role lacks.
func (s *Server) WarnOfWrongRights(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	s.reads.WarnOfWrongRights(ctx, s.log, postgres.Reader)
}
