package registries_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/rules/origin"
)

const id7 = "\x00\x00\x00\x00\x00\x00\x00\x07"

// fakeApicurio has viewedFirst as global id 7, and deletedFirst as content id 7.
func fakeApicurio(t *testing.T, d *rig.Deployment) (url string) {
	server := devstack.StartFakeApicurio(d.Registry.Handler())
	t.Cleanup(server.Close)
	server.Serve("/ids/globalIds/7", viewedFirst)
	server.Serve("/ids/contentIds/7", deletedFirst)
	return server.CompatibleURL()
}

func TestApicuriosRecordsWaitAsDeadLettersUntilTheSettingsSayWhatTheyAre(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	url := fakeApicurio(t, d)
	prefixed := func() rig.Record {
		r := bare(d, viewedFirst)
		r.Value = slices.Concat([]byte("\x00"+id7), r.Value)
		return r
	}
	plain := d.Start()
	letter := d.Send(bare(d, viewedFirst).Header("apicurio.value.globalId", id7).Refused("bad_framing", "Apicurio"))[0]
	d.Verify()
	plain.Stop()

	d.Config.Env = []string{"AUDITSINK_REGISTRY_URL=" + url}
	rig.Contains(t, d.Run("dead-letters", "show", letter.String()), `"VIEWED"`)
	unstated := d.Start("--registry-long-ids")
	d.Send(prefixed().Refused("bad_framing", "--registry-id-kind"), bare(d, deletedFirst).Header("apicurio.value.contentId", id7))
	d.Verify()
	unstated.Stop()

	d.Config.Env = append(d.Config.Env, "AUDITSINK_REGISTRY_ID_KIND=global")
	d.Start()
	d.Send(prefixed(), d.Command(rig.Viewed("acc-1")))
	retryAll(d, "bad_framing")
	rig.Equal(t, "events", d.Verify().Events, 5)
	rig.Equal(t, "events with a global id", rig.Value[int](d,
		`SELECT count(*) FROM audit.events WHERE schema_id IS NULL AND schema_guid = 'apicurio:ids/globalIds/7'`), 3)
	d.Run("reconcile")
	if shown := d.Run("tail", d.Commands[0], "-n", "5"); strings.Count(shown, `"VIEWED"`) != 5 {
		t.Errorf("tail shows:\n%s", shown)
	}
}

// signV2 follows the manual, and shares no code with the product.
func signV2(r rig.Record, key ed25519.PrivateKey) rig.Record {
	parts := [][]byte{nil, nil, nil, r.Value}
	for _, h := range r.Headers {
		parts = append(parts, []byte(h.Key), h.Value)
	}
	message := []byte("auditsink command v2\n")
	for _, part := range parts {
		message = append(binary.BigEndian.AppendUint32(message, uint32(len(part))), part...)
	}
	return r.Header("auditsink-signature", "v2:"+base64.StdEncoding.EncodeToString(ed25519.Sign(key, message)))
}

func TestApicuriosHeadersAreSignedAndSurviveInASealedDeadLetter(t *testing.T) {
	t.Parallel()
	d, dir := rig.New(t, rig.Config{Partitions: 1}), t.TempDir()
	url, path := fakeApicurio(t, d), func(name string) string { return filepath.Join(dir, name) }
	d.Run("keygen", "--producer", path("loans"))
	d.Run("keygen", "--field", path("field"))
	key, err := origin.LoadPrivateKey(path("loans"))
	d.Must(err)
	d.Must(os.WriteFile(path("producers.yaml"), []byte("version: 1\nservices: {loans: {keys: loans.pub}}"), 0o600))
	d.Must(os.WriteFile(path("rules.yaml"), []byte("version: 1\nfields: {encrypt: message}"), 0o600))
	d.Config.Env = []string{"AUDITSINK_PRODUCERS=" + path("producers.yaml"), "AUDITSINK_CATALOG=bank," + path("rules.yaml"), "AUDITSINK_FIELD_KEYS=" + path("field")}
	inHeader := func() rig.Record { return bare(d, viewedFirst).Header("apicurio.value.globalId", id7) }

	plain := d.Start()
	d.Send(signV2(inHeader(), key).Refused("bad_framing", ""))
	d.Drain()
	rig.Equal(t, "form", rig.Value[string](d, `SELECT form::text FROM audit.dead_letters`), "sealed")
	plain.Stop()

	d.Start("--registry-url", url)
	retryAll(d, "bad_framing")
	signed, withID := signV2(inHeader(), key), d.Register("own", viewedFirst).ID
	leftOver := bare(d, viewedFirst)
	leftOver.Value = rig.Frame(withID, leftOver.Value)
	d.Send(signed, leftOver.Header("apicurio.value.contentId", id7).Signed(key),
		signed.Header("apicurio.value.contentId", id7), inHeader().Signed(key))
	d.AwaitSQL(`SELECT count(*) = 3 FROM audit.events WHERE action = 'VIEWED' AND origin LIKE 'signature:%'`)
	d.AwaitSQL(`SELECT count(*) = 2 FROM audit.dead_letters WHERE reason = 'bad_signature'`)
}
