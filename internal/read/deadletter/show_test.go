package deadletter

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
	"github.com/auditsink/auditsink/internal/model/event"
	"github.com/auditsink/auditsink/internal/rules/origin"
	"github.com/auditsink/auditsink/schemas"
)

func TestFind(t *testing.T) {
	db := readtest.New(t)
	single, reused := newLetter(1, event.StateWaiting), newLetter(2, event.StateWaiting)
	for _, letter := range []*event.DeadLetter{single, reused, newLetter(2, event.StateWaiting)} {
		db.InsertLetter(t, letter)
	}
	for text, want := range map[string]string{
		"commands/0/1": single.RecordID.String() + " not Avro", reused.RecordID.String(): reused.RecordID.String() + " not Avro",
		"commands/0/2": "commands/0/2 was used more than once", "commands/0/3": ErrNotFound.Error(), uuid.NewString(): ErrNotFound.Error(),
	} {
		name, err := ParseNames(text)
		readtest.Must(t, err)
		letter, err := Reader{Store: db.Store}.Find(t.Context(), name)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprintf("%s %s", letter.RecordID, letter.Value)
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestWhatAViewerReveals(t *testing.T) {
	const secret = "a@example.com"
	policy, _ := readtest.Policy(t)
	letter := newLetter(0, event.StateWaiting)
	command := readtest.Event("a", time.Now())
	command.Detail = schemas.Attributes{{Key: "email", Value: secret}}
	original := event.Kept{Form: event.FormOriginal, Value: []byte(secret)}
	sealed := policy.Keys.Sealed(letter.RecordID, &kgo.Record{Key: []byte(secret), Value: []byte(secret)})
	protected := policy.Protected(letter.RecordID, command, origin.Proof{}, &kgo.Record{})

	noRegistry := errors.New("there is no registry")
	api, cli := Viewer{Keys: policy.Keys, DecoderErr: noRegistry}, Viewer{Keys: policy.Keys, DecoderErr: noRegistry, OpenSealed: true}
	keyless := Viewer{DecoderErr: noRegistry, OpenSealed: true}
	for name, c := range map[string]struct {
		viewer               Viewer
		kept                 event.Kept
		shown, raw, decrypts bool
		says                 string
	}{
		"original":               {api, original, true, true, false, "there is no registry"},
		"sealed, by the command": {cli, sealed, true, true, true, "there is no registry"},
		"sealed, by the API":     {api, sealed, false, false, false, "only `auditsink dead-letters show` opens it"},
		"sealed, with no key":    {keyless, sealed, false, false, false, "lacks the key"},
		"sealed, then erased":    {api, event.Kept{Form: event.FormSealed}, false, false, false, `"value":null}`},
		"protected":              {api, protected, true, false, true, `"action":"VIEWED"`},
		"protected, with no key": {keyless, protected, false, false, false, `"email":"enc:v1:`},
		"withheld":               {cli, event.Kept{Form: event.FormWithheld}, false, false, false, "nothing of it was kept"},
	} {
		letter.Kept = c.kept
		shown, err := json.Marshal(c.viewer.Show(t.Context(), letter))
		readtest.Must(t, err)
		if strings.Contains(string(shown), secret) != c.shown || !strings.Contains(string(shown), c.says) || c.viewer.Decrypts(letter) != c.decrypts {
			t.Errorf("%s: Decrypts is %v, and Show gives %s", name, c.viewer.Decrypts(letter), shown)
		}
		erased := c.kept.Form == event.FormSealed && c.kept.Value == nil
		if raw, err := c.viewer.Raw(letter); (string(raw) == secret) != c.raw || (err == nil) != (c.raw || erased) {
			t.Errorf("%s: Raw gives %q, %v", name, raw, err)
		}
	}
}

// FuzzParseNames checks that an accepted name selects something: one that
// selected nothing would let a filter match every dead letter.
func FuzzParseNames(f *testing.F) {
	for _, seed := range []string{"", "commands/0/7", "a/b/c", "/0/0", "t/0/1/2", "t/-1/0", "t/0/1\n", uuid.Nil.String(), uuid.Max.URN()} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parts := strings.Split(text, "/")
		number := func(part string) bool { return part != "" && strings.Trim(part, "0123456789") == "" }
		_, notID := uuid.Parse(text)
		valid := notID == nil || len(parts) == 3 && parts[0] != "" && number(parts[1]) && number(parts[2])
		if names, err := ParseNames(text); (err == nil) != valid || names.empty() == valid {
			t.Fatalf("got %+v, %v", names, err)
		}
	})
}
