package api

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestTheLastValidCertificateOutlastsARotation(t *testing.T) {
	files := config.API{CertFile: filepath.Join(t.TempDir(), "tls.crt"), KeyFile: filepath.Join(t.TempDir(), "tls.key")}
	reloader := &certificateReloader{files: files}
	old, err := devstack.NewCertificate("old", nil)
	readtest.Must(t, err)
	next, err := devstack.NewCertificate("next", nil)
	readtest.Must(t, err)
	for i, step := range []struct {
		path, content, serves string
		valid                 bool
	}{
		{files.CertFile, old.CertPEM, "", false},
		{files.KeyFile, old.KeyPEM, "old", true},
		{files.CertFile, next.CertPEM, "old", false},
		{files.KeyFile, next.KeyPEM, "next", true},
	} {
		readtest.Must(t, os.WriteFile(step.path, []byte(step.content), 0o600))
		pair, err := reloader.current()
		var serves string
		if pair != nil {
			serves = pair.Leaf.Subject.CommonName
		}
		if serves != step.serves || (err == nil) != step.valid {
			t.Errorf("step %d serves %q, want %q: %v", i, serves, step.serves, err)
		}
	}
}
