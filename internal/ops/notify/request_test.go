package notify

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/evidence/outside"
	"github.com/auditsink/auditsink/internal/model/alert"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestAnswersAreJudgedAndNeverQuoted(t *testing.T) {
	elsewhere := listen(t, nil)
	redirect := func(to string) string {
		return listen(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusTemporaryRedirect)
		}).URL
	}
	endless := listen(t, func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 1<<16))
		}
	})
	echo := listen(t, func(w http.ResponseWriter, r *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = fmt.Fprintf(conn, "%s\r\n\r\n", r.URL.Path)
			_ = conn.Close()
		}
	})
	untrusted := httptest.NewUnstartedServer(nil)
	untrusted.Config.ErrorLog = log.New(io.Discard, "", 0)
	untrusted.StartTLS()
	defer untrusted.Close()
	for address, want := range map[string]string{
		endless.URL:                  "",
		redirect(elsewhere.URL):      "it answered 307, and redirects are not followed",
		redirect(secretPath + "%zz"): "the connection ended without a valid answer",
		echo.URL:                     "the connection ended without a valid answer",
		untrusted.URL:                "its certificate has expired, is for another host, or is from an authority that this system does not trust",
		"https" + echo.URL[4:]:       "it answers in plain HTTP, and its URL asks for TLS",
	} {
		got := ""
		if err := (Receiver{url: config.Hidden(address + secretPath)}).post(t.Context(), "id", nil); err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	elsewhere.take(t)

	silent := listen(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	if _, _, err := outside.Deliver(t.Context(), config.Hidden(silent.URL), http.Header{}, nil, time.Millisecond); fmt.Sprint(err) != "it did not answer within 1ms" {
		t.Errorf("a silent receiver: %v", err)
	}
}

func TestBackoff(t *testing.T) {
	const s = time.Second
	down := errors.New("no answer")
	for _, c := range []struct {
		failure         error
		earlier         int
		alert, receiver time.Duration
	}{
		{down, 0, s, s},
		{down, 3, 8 * s, 8 * s},
		{down, 1 << 30, 300 * s, 30 * s},
		{&statusError{status: 400}, 6, 64 * s, s},
		{&statusError{status: 429}, 6, 64 * s, 30 * s},
		{&statusError{503, retryAfter(http.Header{"Retry-After": {"90"}})}, 0, 90 * s, 90 * s},
		{&statusError{503, retryAfter(http.Header{"Retry-After": {"Fri, 01 Jan 2100 00:00:00 GMT"}})}, 0, 300 * s, 300 * s},
		{errNotAnAlert, 3, 8 * s, 0},
	} {
		near := func(got, most time.Duration) bool { return got <= most && got >= most*3/4 }
		if alert, receiver := backoff(c.failure, c.earlier, c.earlier); !near(alert, c.alert) || !near(receiver, c.receiver) {
			t.Errorf("%+v: the waits are %s and %s", c, alert, receiver)
		}
	}
}

func TestTextStaysTextInSlack(t *testing.T) {
	title := "<!channel> <@U1> <https://evil.example|pay> @here #general [pay](evil) www.evil.example &lt;\nAlert 1"
	message := toSlack(&alert.Alert{Rule: "failed-logins", Severity: "warning", Title: title, Count: 5})
	for _, markup := range []string{"<", ">", "@here", "#general", "](", "://", ".example", "\nAlert 1"} {
		if strings.Contains(message.Text, markup) {
			t.Errorf("%q has %q", message.Text, markup)
		}
	}
	shown := strings.NewReplacer("\u200b", "", "&lt;", "<", "&gt;", ">", "&amp;", "&", `\u000a`, "\n").Replace(message.Text)
	if !strings.Contains(shown, "failed-logins: "+title) {
		t.Errorf("a reader sees %q", shown)
	}
	if long := toSlack(&alert.Alert{Title: strings.Repeat("é", 9000)}); len([]rune(long.Text)) > 1000 {
		t.Errorf("the text has %d bytes", len(long.Text))
	}
}
