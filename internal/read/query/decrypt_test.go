package query

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/readtest"
)

func TestDecryption(t *testing.T) {
	db := readtest.New(t)
	ours, _ := readtest.Policy(t)
	other, _ := readtest.Policy(t)
	db.Insert(t, readtest.WithEmail(t, readtest.Event("a", march), ours, "a@example.com"),
		readtest.WithEmail(t, readtest.Event("b", march.Add(time.Hour)), other, "b@example.com"))

	t.Run("a page lists only the fields that its keys opened", func(t *testing.T) {
		page, err := Reader{Store: db.Store, Keys: ours.Keys}.Page(t.Context(), &Search{Order: "asc"}, "", 10)
		readtest.Must(t, err)
		if a := page.Events[0]; a.Detail[0].Value != "a@example.com" || !slices.Equal(a.Decrypted, []string{"detail.email"}) {
			t.Errorf("with the key: %v, %v", a.Detail, a.Decrypted)
		}
		if b := page.Events[1]; !strings.HasPrefix(b.Detail[0].Value, "enc:v1:") || b.Decrypted != nil {
			t.Errorf("without the key: %v, %v", b.Detail, b.Decrypted)
		}
	})
	t.Run("the command fails unless it decrypted everything", func(t *testing.T) {
		for _, c := range []struct {
			parameters       string
			events, warnings int
			err              string
		}{
			{"targetId=a", 1, 0, "<nil>"},
			{"action=VIEWED", 2, 1, "1 of 2 events have fields that stay encrypted"},
			{"targetId=nobody", 0, 0, "no event matches"},
		} {
			where, err := searchFor(t, c.parameters).Where()
			readtest.Must(t, err)
			var out, warnings strings.Builder
			err = WriteDecrypted(t.Context(), db.Store, where, ours.Keys, &out, &warnings)
			oldest, _, _ := strings.Cut(out.String(), "\n")
			if fmt.Sprint(err) != c.err || strings.Count(out.String(), "\n") != c.events || strings.Count(warnings.String(), "\n") != c.warnings ||
				strings.Contains(oldest, "a@example.com") != (c.events > 0) {
				t.Errorf("%s gave %v\n%s%s", c.parameters, err, &out, &warnings)
			}
		}
	})
}
