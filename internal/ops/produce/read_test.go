package produce

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

const line = `{"source":{"sourceType":"SYSTEM"},"action":"VIEWED","target":{"targetType":"CARD","targetId":"c1"},"eventTime":"2026-03-01T14:30:00Z","detail":{"a":"é😀"}}`

func lines(commands Commands) (string, error) {
	var out strings.Builder
	err := Print(&out, commands)
	return out.String(), err
}

func read(text string, options ReadOptions) (string, error) {
	return lines(Read("in", strings.NewReader(text), options))
}

func with(old, replacement string) string { return strings.Replace(line, old, replacement, 1) }

func utf16Of(t *testing.T, text string, order unicode.Endianness, bom unicode.BOMPolicy) string {
	t.Helper()
	encoded, err := unicode.UTF16(order, bom).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	return encoded
}

func TestEverySpellingOfAFileGivesTheSameCommands(t *testing.T) {
	want := line + "\n" + line + "\n"
	pretty := strings.ReplaceAll(line, `,"`, ",\r\n  \"")
	for _, text := range []string{
		want, "\ufeff" + want, "\r\n" + line + "\r\n \r\n" + line, "[" + pretty + ",\n" + pretty + "]", pretty + pretty,
		utf16Of(t, want, unicode.LittleEndian, unicode.UseBOM), utf16Of(t, want, unicode.LittleEndian, unicode.IgnoreBOM),
		utf16Of(t, want, unicode.BigEndian, unicode.UseBOM), utf16Of(t, want, unicode.BigEndian, unicode.IgnoreBOM),
	} {
		got, err := lines(Read("in", iotest.OneByteReader(strings.NewReader(text)), ReadOptions{}))
		if got != want || err != nil {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
}

func TestValuesKeepTheirText(t *testing.T) {
	text := strings.Replace(with(`"é😀"`, `{"n":[1.10,12345678901234567890,1e400,{"b":true}],"e":{},"l":[],"gone":null}`), `"c1"`, `9007199254740993`, 1)
	want := strings.Replace(with(`"a":"é😀"`, `"a.e":"{}","a.l":"[]","a.n.0":"1.10","a.n.1":"12345678901234567890","a.n.2":"1e400","a.n.3.b":"true"`), `c1`, `9007199254740993`, 1)
	if got, err := read(text, ReadOptions{DropNulls: true}); got != want+"\n" || err != nil {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestErrorsNameLineAndCause(t *testing.T) {
	const before = 1000 // lines, enough to refill the buffers
	for text, want := range map[string]string{
		with(`"action"`, `"acton"`):                  `unknown field "acton"`,
		with(`"targetId"`, `"sourceId"`):             `unknown field "sourceId"; a target has targetType`,
		with(`"action"`, `"action":"X","action"`):    `the field "action" occurs twice`,
		with(`"VIEWED"`, `null`):                     "has no action",
		with(`"VIEWED"`, `["VIEWED"]`):               "action must be a string",
		with(`{"a":"é😀"}`, `"x"`):                    "detail must be an object",
		with(`"é😀"`, `null`):                         "--drop-nulls",
		with(`"é😀"`, `{"b":1},"a.b":2`):              `flatten to the key "a.b"`,
		with("é", "\xe9"):                            "save the file as UTF-8",
		with("é", `\ud800`):                          "not valid JSON",
		with("é", strings.Repeat("x", 1<<20)):        "too large",
		with("é", strings.Repeat("x", 17<<20)):       "too large",
		with(`"é😀"`, strings.Repeat("[", 1_000_000)): "too large",
		with("00Z", "00"):                            "--timezone",
		line + ",":                                   "not valid JSON",
		"# note":                                     "not valid JSON",
		"[[" + line + "]]":                           "must be a JSON object",
	} {
		got, err := read(strings.Repeat(line+"\n", before)+"\n"+text+"\n\n"+line+"\n", ReadOptions{})
		if err == nil || !strings.HasPrefix(err.Error(), "in:1002: ") || !strings.Contains(err.Error(), want) || strings.Count(got, "\n") < before {
			t.Errorf("%.200q: got %v, want %s", text, err, want)
		}
	}
}

func TestBrokenUTF16IsAnError(t *testing.T) {
	good := utf16Of(t, line+"\n"+with("é", "~")+"\n", unicode.LittleEndian, unicode.UseBOM)
	for _, text := range []string{strings.Replace(good, "~\x00", "\x00\xd8", 1), good[:len(good)-1]} {
		if _, err := read(text, ReadOptions{}); err == nil || !strings.HasPrefix(err.Error(), "in:2: invalid UTF-16") {
			t.Errorf("got %v", err)
		}
	}
}

func TestInputCutAnywhereIsAnError(t *testing.T) {
	for _, text := range []string{line, "[" + line + "," + line + "]"} {
		for size := range len(text) {
			if _, err := read(text[:size], ReadOptions{}); err == nil {
				t.Errorf("read %s", text[:size])
			}
		}
	}
}

func TestFileWithAnErrorYieldsNothingAndAPipeWhatCameBefore(t *testing.T) {
	text := line + "\n{oops}\n"
	path := filepath.Join(t.TempDir(), "in")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if commands, err := FromFile(t.Context(), "in", file, ReadOptions{}); commands != nil || err == nil {
		t.Errorf("file: got %v", err)
	}

	out, in, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	defer in.Close()
	if _, err := in.WriteString(text); err != nil {
		t.Fatal(err)
	}
	commands, err := FromFile(t.Context(), "in", out, ReadOptions{})
	if err != nil {
		t.Fatal(err)
	}
	if got, err := lines(commands); got != line+"\n" || err == nil {
		t.Errorf("pipe: got %s, %v", got, err)
	}
}
