package notify

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestAFileOfReceivers(t *testing.T) {
	text := "# Who hears of it\r\n\r\nChat\thttps://chat.example/a,b  FORMAT=Slack # no secret\r\nsiem http://siem.example/ secret=" + secret + " \r\n"
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	if err != nil {
		t.Fatal(err)
	}
	want := []Receiver{{"chat", "slack", "https://chat.example/a,b", nil}, {"siem", "json", "http://siem.example/", []config.Hidden{config.Hidden(secret)}}}
	for _, saved := range []string{text, "\ufeff" + text, wide} {
		file := filepath.Join(t.TempDir(), "webhooks")
		if err := os.WriteFile(file, []byte(saved), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Configured(config.Webhooks{File: file}); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %v: %v", saved, got, err)
		}
	}
	if want[0].InTheClear() || !want[1].InTheClear() || (Receiver{url: "http://[::1]:80/"}).InTheClear() {
		t.Error("only http to another machine is in the clear")
	}
}

func TestWrongSettingsAreNamedAndNotQuoted(t *testing.T) {
	const address = "https://hush.example/hush"
	good := "a " + address + " secret=" + secret
	for want, s := range map[string]config.Webhooks{
		"item 1 of --webhooks: expected NAME URL": settings(address),
		"item 2 of --webhooks: expected NAME URL": settings(good, secret+" "+address),
		"http or https URL":                       settings("a ftp://hush.example"),
		"percent-encoded":                         settings("a https://user:hush/@hush.example"),
		"it needs secret=":                        settings("a " + address + " format=ocsf"),
		"24 to 64 random bytes":                   settings("a " + address + " secret=whsec_hush"),
		"a secret is whsec_":                      settings(good + "hush!"),
		"json, slack or ocsf":                     settings(good + " format=hush"),
		"one format":                              settings(good + " format=json format=ocsf"),
		"word 3 must start with":                  settings("a " + address + " " + secret),
		"the name a is taken":                     settings(good, good),
		"both set":                                {Receivers: settings(good).Receivers, File: "hush"},
		"read the file that --webhooks-file":      {File: good},
		"without a receiver":                      {File: os.DevNull},
	} {
		_, err := Configured(s)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") || strings.Contains(err.Error(), secret[6:]) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
