package protect

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/model/filter"
)

func TestAnExpressionOnAProtectedFieldIsWarnedOf(t *testing.T) {
	rules := filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(rules, []byte("version: 1\nfields:\n  encrypt: [detail.email, meta.IP_ADDRESS]\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		`a OR -detail.email:x*`: "detail.email", `ip:10.0.0.1`: "IP_ADDRESS", `detail.kind:email email sourceId:a`: "",
	} {
		got, err := HiddenFieldWarning(&filter.Filter{Query: text}, []string{"bank", rules})
		if err != nil || !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}
