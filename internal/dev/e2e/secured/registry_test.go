package secured

import (
	"crypto/tls"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestRegistryWithPrivateCAAndLogin(t *testing.T) {
	t.Parallel()
	p, d := newPKI(t), rig.New(t, rig.Config{Partitions: 1})
	guarded := func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		if header := r.Header.Get("Authorization"); header != "Bearer "+right && user+":"+password != "audit:"+right {
			http.Error(w, "refused "+header+password, http.StatusUnauthorized) // as a careless proxy might
			return
		}
		d.Registry.Handler().ServeHTTP(w, r)
	}
	url := p.serve(t, tls.NoClientCert, guarded)
	d.Config.Env = []string{"AUDITSINK_REGISTRY_URL=" + url, "AUDITSINK_REGISTRY_CA_FILE=" + p.caFile}
	withLogin := func(password string) string { return strings.Replace(url, "://", "://audit:"+password+"@", 1) }

	token := file(t, wrong)
	instance := d.Launch("--registry-token-file", token)
	awaitReason(t, d, instance, "HTTP 401 Unauthorized: check the credentials in --registry-token")
	rotate(t, token, right+"\n")
	assertWorks(t, d, instance)

	produce := func(flags ...string) []string { return append([]string{"produce", "--generate", "1"}, flags...) }
	d.Run(produce("--registry-username", "audit", "--registry-password-file", file(t, right))...)
	d.Run(produce("--registry-url", withLogin(right))...)
	assertFails(t, d, "give credentials with --registry-username", produce()...)
	assertFails(t, d, "HTTP 401", produce("--registry-url", withLogin(wrong))...)
	assertFails(t, d, "check --registry-ca-file", produce("--registry-url", withLogin(right), "--registry-ca-file=")...)

	mutual := produce("--registry-url", p.serve(t, tls.RequireAndVerifyClientCert, guarded), "--registry-token", right)
	d.Run(append(mutual, "--registry-cert-file", p.certFile, "--registry-key-file", p.keyFile)...)

	var followed atomic.Bool
	elsewhere := p.serve(t, tls.NoClientCert, func(http.ResponseWriter, *http.Request) { followed.Store(true) })
	moved := p.serve(t, tls.NoClientCert, http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect).ServeHTTP)
	assertFails(t, d, "redirected to another server", produce("--registry-url", moved, "--registry-token", right)...)
	if followed.Load() {
		t.Error("the token went to another server")
	}
}
