package trust_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/checker"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

type signer struct {
	key    ed25519.PrivateKey
	origin string
}

func newSigner(d *rig.Deployment, path string) signer {
	id := strings.Fields(d.Run("keygen", "--producer", path))[2]
	key, err := origin.LoadPrivateKey(path)
	d.Must(err)
	return signer{key, "signature:" + id}
}

// sign follows the manual, and shares no code with the product.
func (s signer) sign(r rig.Record) rig.Record {
	message := []byte("auditsink command v1\n")
	header := func(name string) []byte { return event.Header(&kgo.Record{Headers: r.Headers}, name) }
	for _, part := range [][]byte{header("__value_schema_id"), header("idempotency-key"), header("traceparent"), r.Value} {
		message = append(binary.BigEndian.AppendUint32(message, uint32(len(part))), part...)
	}
	return r.Header("auditsink-signature", base64.StdEncoding.EncodeToString(ed25519.Sign(s.key, message)))
}

func on(topic string, r rig.Record) rig.Record {
	r.Topic = topic
	return r
}

func TestProducers(t *testing.T) {
	t.Parallel()
	server, err := devstack.StartPostgres(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	d, dir := rig.New(t, rig.Config{Inputs: 3, Partitions: 2, DatabaseURL: server.URL()}), t.TempDir()
	signers := map[string]signer{}
	for _, name := range []string{"old", "new", "shop"} {
		signers[name] = newSigner(d, filepath.Join(dir, name))
	}
	old, next, shop, bound := signers["old"], signers["new"], signers["shop"], d.Commands[1]
	listing := func(keys string) string {
		return write(t, filepath.Join(dir, "producers.yaml"), fmt.Sprintf(
			"version: 1\nservices:\n  cards: {topics: %s}\n  loans: {keys: [%s]}\n  shop: {keys: shop.pub, signatures: optional}\n", bound, keys))
	}
	catalog := write(t, filepath.Join(dir, "open.yaml"), "version: 1\nopen: [actions]\nfields: {drop: detail.pin}\n")
	flags := []string{"--producers", listing("old.pub, new.pub"), "--catalog", "bank," + catalog, "--workers=1"}
	p := d.Start(flags...)
	d.Must(server.Backup(t.Context()))

	by := func(service, id string) rig.Record {
		c := rig.Viewed("acc-1")
		c.Service, c.ID = service, id
		return d.Command(c)
	}
	fresh := func(service string) rig.Record { return by(service, uuid.NewString()) }
	anonymous, keyed := old.sign(by("loans", "")), old.sign(by("loans", "").Header("idempotency-key", "k"))
	withExtras := anonymous.Header("foreign", "x")
	withExtras.Key = []byte("other")
	respelt := anonymous.Header("auditsink-signature", " "+string(anonymous.Headers[0].Value)+"\n")
	altered := old.sign(fresh("loans"))
	altered.Value = fresh("loans").Value
	inHeader := fresh("loans")
	inHeader = inHeader.Header("__value_schema_id", string(inHeader.Value[:5]))
	inHeader.Value = inHeader.Value[5:]
	inHeader = old.sign(inHeader)

	own, claim := rig.Viewed("acc-1"), rig.Fields(rig.Viewed("acc-1"))
	own.Action, claim["origin"] = " auditsink_event_redacted", "auditsink"
	withOrigin := d.Register("with-origin", strings.Replace(schemas.CommandV1, `{"name": "action",`, `{"name": "origin", "type": "string"}, {"name": "action",`, 1))
	other := d.Register("copy", strings.Replace(schemas.CommandV1, `"name": "message"`, `"name": "remark"`, 1))
	mapped := event.Event{AuditEventV1: schemas.AuditEventV1{Service: "cards", EventID: "order-1"}}
	mapped.Identify(event.Coordinates{})

	type outcome struct {
		what string
		r    rig.Record
		want string
	}
	rounds := [][]outcome{{
		{"another's mapped id, taken first", by("", mapped.EventID), "unverified"},
		{"bound", on(bound, fresh("cards")), "cards topic"},
		{"bound and unnamed", on(bound, fresh("")), "cards topic"},
		{"another on a bound topic", on(bound, fresh("web")), "impersonation"},
		{"a signer on a bound topic", on(bound, old.sign(fresh("loans"))), "impersonation"},
		{"bound elsewhere", fresh("cards"), "impersonation"},
		{"by a NUL", fresh("cards\x00"), "impersonation"},
		{"unlisted", fresh("web"), "web unverified"},
		// A refill reads the replayed copy first, and must still make the event of this one.
		{"signed, with no id", anonymous.On(1), "loans " + old.origin},
		{"signed, with an id in a header", keyed, "loans " + old.origin},
		{"signed, with the schema in a header", inHeader, "loans " + old.origin},
		{"the second key", next.sign(fresh("loans")), "loans " + next.origin},
		{"unsigned", fresh("Loans "), "missing_signature"},
		{"another's key", shop.sign(fresh("loans")), "bad_signature"},
		{"altered", altered, "bad_signature"},
		{"no signature at all", fresh("loans").Header("auditsink-signature", "?"), "bad_signature"},
		{"optional and unsigned", fresh("shop"), "shop unverified"},
		{"optional and signed", shop.sign(fresh("shop")), "shop " + shop.origin},
		{"optional and wrong", old.sign(fresh("shop")), "bad_signature"},
		{"our service", fresh("Audit\u200bsink"), "impersonation"},
		{"our action", d.Command(own), "impersonation"},
		{"our topic", on(d.Internal, fresh("web").On(0)), "impersonation"},
		{"our origin", withOrigin.Record(claim), "unverified"},
	}, {
		{"the mapped id's owner", on(bound, by("", "order-1")), "cards topic"},
		{"replayed", anonymous.On(0), "duplicate"},
		{"replayed on another topic, dressed up", on(d.Commands[2], withExtras.On(1)), "duplicate"},
		{"replayed, the signature spelt otherwise", respelt, "duplicate"},
		{"replayed under a new id", anonymous.Header("idempotency-key", "new"), "bad_signature"},
		{"replayed with its id hidden", keyed.Header("idempotency-key", ""), "bad_signature"},
		{"replayed in another trace", keyed.Header("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"), "bad_signature"},
		{"replayed under another schema", inHeader.Header("__value_schema_id", string(rig.Frame(other.ID, nil))), "bad_signature"},
	}}
	var places []checker.Place
	for _, round := range rounds {
		for _, o := range round {
			places = append(places, d.Send(o.r)...)
		}
		d.Drain()
	}
	check := func(when string) {
		for i, o := range slices.Concat(rounds...) {
			rig.Equal(t, when+o.what, disposition(d, places[i]), o.want)
		}
	}
	check("")

	p.Stop()
	d.Must(server.Restore(t.Context()))
	d.DB.Reset()
	listing("new.pub")
	p = d.Start(flags...)
	p.AwaitLog("refilled Postgres")
	check("refilled without the old key: ")

	t.Log("reloads")
	write(t, flags[1], "version: 1\nservices:\n  loans: {keys: lost.pub}\n")
	p.AwaitLog("producers.yaml:3")
	at := d.Send(old.sign(fresh("loans")), fresh("cards"))
	d.Drain()
	rig.Equal(t, "a removed key", disposition(d, at[0]), "bad_signature")
	rig.Equal(t, "under a broken file", disposition(d, at[1]), "impersonation")
	write(t, flags[1], "version: 1\nunlisted: refuse\nservices:\n  loans: {keys: new.pub}\n")
	p.AwaitLog("reloaded the producers file")
	d.Run("produce", "--generate=3", "--service=loans", "--sign-key", filepath.Join(dir, "new"))
	at = d.Send(fresh("web"), fresh(""), next.sign(fresh("web")))
	d.Drain()
	rig.Equal(t, "unlisted and missing", disposition(d, at[0])+" "+disposition(d, at[1]), "unknown_service unknown_service")
	rig.Equal(t, "signed by produce, and once before", rig.Value[int](d, `SELECT count(*) FROM audit.events WHERE origin = $1`, next.origin), 4)

	t.Log("a protected dead letter remembers its signature, and gains none")
	stale := rig.Viewed("acc-1")
	stale.Service, stale.TargetType = "loans", "VAULT"
	forged := shop.sign(d.Command(stale))
	at = d.Send(forged, next.sign(d.Command(stale)))
	d.Drain()
	expire(t, d)
	write(t, catalog, "version: 1\nopen: [actions, targetTypes]\nfields: {drop: detail.pin}\n")
	d.Try("", "dead-letters", "retry", name(at[0]), name(at[1]))
	rig.Equal(t, "the forgery", disposition(d, at[0]), "bad_signature")
	rig.Equal(t, "the signed one", disposition(d, at[1]), "loans "+next.origin)
}
