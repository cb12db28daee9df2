package postgres_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestAChangeOfSettingsIsRecordedOnceAndWithoutSecrets(t *testing.T) {
	db, s := readtest.New(t), new(config.Settings)
	start := func(want string) (detail string) {
		t.Helper()
		readtest.Must(t, db.SaveSettings(t.Context(), s))
		var changed string
		for _, e := range db.TakeOwnEvents(t) {
			readtest.Must(t, event.CheckOwn(&e))
			names, _ := e.Detail.Get("changed")
			changed, detail = changed+names, fmt.Sprint(e.Detail)
		}
		stored := readtest.Column[string](t, db, `SELECT settings::text FROM audit.settings`)[0]
		if changed != want || strings.Contains(detail+stored, "s3cr") {
			t.Fatalf("recorded %q, want %q, and no secret: %s %s", changed, want, detail, stored)
		}
		return detail
	}
	s.Ingest.Workers = 2
	start("")
	s.Kafka.InstanceID, s.Process.HTTPAddr, s.Database.URL = "other", ":9090", "host=pooler password=s3cr"
	s.Kafka.Brokers = []string{"proxy:9092"}
	start("")
	s.Ingest.Workers = 3
	if detail := start("workers"); !strings.Contains(detail, "from.workers 2") || !strings.Contains(detail, "to.workers 3") {
		t.Errorf("the detail is %s", detail)
	}
	start("")

	s.Registry.URL, s.Kafka.OAuth.URL = "https://u:s3cr@a.example/api?key=s3cr,https://u:s3cr@b.example", "https://c.example/s3cr"
	s.Kafka.Credentials.Password, s.Kafka.Credentials.TokenFile, s.Kafka.OAuth.Extensions = "s3cr", "s3cr", []string{"key=s3cr"}
	s.Webhooks.Receivers = []config.Hidden{"ops https://s3cr.example/s3cr secret=whsec_s3cr"}
	if detail := start("kafka-oauth-extensions,kafka-oauth-url,kafka-password,kafka-token-file,registry-url,webhooks"); !strings.Contains(detail, "https://a.example/api,https://b.example") {
		t.Errorf("the detail is %s", detail)
	}
	s.Webhooks.Receivers[0] = "ops https://s3cr.example/s3cr2 secret=whsec_s3cr"
	start("webhooks")
	s.Archive.Recipients, s.Archive.Endpoint = []string{"AGE-SECRET-KEY-1s3cr"}, "key:s3cr@s3.example"
	start("archive-recipients,archive-s3-endpoint")
	for _, url := range []string{"https://u:s3cr,s3cr@a.example", "https://s3cr:1/s3cr@a.example", "u:s3cr@a.example", "https://s3cr:12,s3cr@a.example"} {
		s.Registry.URL = url
		start("registry-url")
		s.Registry.URL = ""
		start("registry-url")
	}

	t.Log("a setting that the last version lacked is no change")
	db.Exec(t, `UPDATE audit.settings SET settings = settings - 'workers'`)
	start("")
}
