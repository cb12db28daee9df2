package operating

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestAnAlertReachesItsReceiversThroughAFailureAndAKill(t *testing.T) {
	t.Parallel()
	const secretPath = "/hush-hush"
	secret := base64.StdEncoding.EncodeToString([]byte(strings.Repeat("secret", 5)))
	verifier, err := standardwebhooks.NewWebhook(secret)
	if err != nil {
		t.Fatal(err)
	}
	var (
		mended   atomic.Bool
		accepted sync.Map // the body, by receiver and id
	)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if err := verifier.Verify(body, r.Header); err != nil {
			t.Error(err)
		}
		if r.URL.RawQuery == "siem" && !mended.Load() {
			http.Error(w, r.URL.Path, http.StatusInternalServerError)
			return
		}
		accepted.Store(r.URL.RawQuery+r.Header.Get("webhook-id"), string(body))
	}))
	t.Cleanup(server.Close)

	key, file := filepath.Join(t.TempDir(), "key"), filepath.Join(t.TempDir(), "webhooks")
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{
		"AUDITSINK_ALERT_RULES=bank", "AUDITSINK_SIGNING_KEY_FILE=" + key, "AUDITSINK_INSTANCE_ID=one",
		"AUDITSINK_WEBHOOKS_FILE=" + file, "AUDITSINK_SESSION_TIMEOUT=6s",
	}})
	d.Must(os.WriteFile(file, fmt.Appendf(nil, "chat %[1]s?chat format=slack secret=whsec_%[2]s\nsiem %[1]s?siem format=ocsf secret=whsec_%[2]s\n",
		server.URL+secretPath, secret), 0o600))
	d.Run("keygen", key)
	first := d.Start()
	for range 5 {
		login := rig.Viewed("online-banking")
		login.Action, login.TargetType, login.Outcome = "LOGGED_IN", "SYSTEM", "FAILURE"
		d.Send(d.Command(login))
	}
	d.AwaitSQL(`SELECT EXISTS (SELECT FROM audit.deliveries WHERE receiver = 'siem' AND attempts > 0)`)
	id := rig.Value[string](d, `SELECT alert_id::text FROM audit.alerts WHERE rule = 'failed-logins'`)
	awaitBody := func(receiver, part string) {
		d.Await("the alert at "+receiver, func(context.Context) error {
			if body, _ := accepted.Load(receiver + id); !strings.Contains(fmt.Sprint(body), part) {
				return fmt.Errorf("it has %v", body)
			}
			return nil
		})
	}
	awaitBody("chat", `{"text":"Audit alert`)
	first.AwaitLog("it answered 500")
	assertOutput(t, d, 1, []string{"status"}, "siem: 1 waiting", "webhook siem: 1 of 1 waiting alerts have failed", id)
	if first.Metric(`auditsink_webhook_waiting{receiver="siem"}`) != 1 || first.Metric("auditsink_webhook_delay_seconds") == 0 {
		t.Error("the metrics do not show the alert that waits")
	}
	checked := d.Try("", "check").Stdout
	if !strings.Contains(checked, "webhook siem: the settings are usable") || !strings.Contains(checked, "alert rules: bank") ||
		!strings.Contains(checked, "topic "+d.Group+".alerts.v1") {
		t.Errorf("check says:\n%s", checked)
	}
	_, metrics := first.Get("/metrics")
	checkNames(t, metrics, d.Run("run", "--help")) // here, since some metrics exist only with rules

	first.Kill()
	mended.Store(true)
	execute(t, d, `UPDATE audit.receivers SET free_at = now()`) // in case the kill left the lease taken
	second := d.Launch()
	awaitBody("siem", `"class_uid":2004`)
	d.AwaitSQL(`SELECT NOT EXISTS (SELECT FROM audit.deliveries)`)

	stored := rig.Value[string](d, `SELECT string_agg(e::text, '') FROM audit.events e`)
	for _, hidden := range []string{secret, secretPath} {
		if strings.Contains(first.Log()+second.Log()+metrics+checked+stored, hidden) {
			t.Errorf("%s is in the log, the metrics, a check or an event", hidden)
		}
	}
}
