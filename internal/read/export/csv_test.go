package export

import (
	"strings"
	"testing"
)

func TestCellsStayText(t *testing.T) {
	for _, text := range []string{
		"=1+1", "+1", "-1", "@SUM(A1)", "＝1", "＋1", "－1", "＠A", " =1", "\u3000=1", "\ufeff=1", "\u200b=1", `"=1`, "\x01=1", "\tx", "\rx", "\nx",
		"'quoted", "007", "123456789012", "0.12345678901234567", "12E5", "1-2", "2026/1/31",
	} {
		if got := keepText(text); got != "'"+text {
			t.Errorf("%q became %q", text, got)
		}
	}
	for text, want := range map[string]string{
		"": "", "0": "0", "12345678901": "12345678901", "a-b=c": "a-b=c", "東京": "東京", "10.0.0.1": "10.0.0.1", "a; b\nc": "a; b\nc",
		"a;=1": "a;'=1", `a;"=1`: `a;'"=1`, "a\r\n+1": "a\r\n'+1", "\t=1": "'\t'=1", "a;'b": "a;''b",
	} {
		if got := keepText(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestQuotingKeepsEveryCharacter(t *testing.T) {
	for text, want := range map[string]string{"a": "a", "a;b": `"a;b"`, "a\rb": "\"a\rb\"", `"a",b`: `"""a"",b"`} {
		if got := quote(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestACellTooLongForExcelIsCutAndSaysSo(t *testing.T) {
	if whole := strings.Repeat("東", 32000); fit(whole) != whole {
		t.Error("a cell that fits was cut")
	}
	if got := fit(strings.Repeat("😀", 20000)); !strings.HasPrefix(got, strings.Repeat("😀", 16000)+"…[cut") {
		t.Errorf("got %d bytes, ending in %q", len(got), got[len(got)-60:])
	}
}
