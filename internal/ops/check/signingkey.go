package check

import (
	"context"
	"fmt"

	"github.com/auditsink/auditsink/internal/model/ledger"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func checkSigningKey(_ context.Context, s *config.Settings, r *Report) {
	const subject, fix = "signing key", "give --signing-key-file the FILE that `auditsink keygen FILE` writes"
	if s.Ledger.SigningKeyFile == "" {
		r.add(Warning, subject, "there is none, so nothing is signed", fix)
		return
	}
	signer, err := ledger.LoadSigner(s.Ledger.SigningKeyFile)
	if err != nil {
		r.add(Failed, subject, err.Error(), fix)
		return
	}
	trusted, err := signer.Public.LoadKeys(s.Ledger.TrustedKeys...)
	if err != nil {
		r.add(Failed, subject, err.Error(), "give --trusted-keys public key files")
		return
	}
	r.add(OK, subject, fmt.Sprintf("%s+%08x, other trusted keys: %d", trusted[0].Name(), trusted[0].KeyHash(), len(trusted)-1), "")
}
