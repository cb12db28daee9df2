package faults

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/schemas"
)

func TestARegistryOutageIsWaitedOut(t *testing.T) {
	t.Parallel()
	d := deploy(t, rig.Config{Partitions: 1})
	const silence = -1
	var status, requests atomic.Int32
	d.Registry.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
		requests.Add(1)
		switch code := int(status.Load()); code {
		case 0:
			return false
		case silence:
			<-r.Context().Done()
		default:
			w.WriteHeader(code)
			_, _ = fmt.Fprint(w, "<html><body>This is the proxy.</body></html>")
		}
		return true
	})

	status.Store(http.StatusBadGateway)
	p := d.Launch()
	awaitOutage(d, p, "registry", "502")
	status.Store(0)
	p.AwaitReady()

	for code, why := range map[int32]string{silence: "Timeout", 500: "500", 503: "503", 429: "429", 401: "credentials", 404: "proxy"} {
		t.Log("the registry answers", code)
		// A schema that is not cached yet.
		name := fmt.Sprint("Command", code+1)
		writer := d.Register(name, strings.Replace(schemas.CommandV1, "CreateAuditLogCommandV1", name, 1))
		status.Store(code)
		requests.Store(0)
		began, event := time.Now(), rig.Viewed("acc-1")
		d.Send(writer.Record(rig.Fields(event)).Becomes(event))
		awaitOutage(d, p, "registry", why)
		if n := float64(requests.Load()); n > 5+10*time.Since(began).Seconds() {
			t.Errorf("%v requests in %s: it does not back off", n, time.Since(began))
		}
		status.Store(0)
		d.Verify()
		p.AwaitReady()
	}
}
