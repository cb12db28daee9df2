package postgres

import (
	"encoding/json"
	"testing"

	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestJSONBIsReadAsEncodingJSONReadsIt(t *testing.T) {
	store, err := Open(t.Context(), &config.Settings{Database: config.Database{URL: testenv.Database(t)}})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	// Texts with no quote or backslash take the quick way.
	texts := []*rapid.Generator[string]{rapid.StringMatching(`[ab1:, {}é😀]{0,4}`), rapid.StringMatching(`[a:, "\\\n\x01\x{2028}]{0,4}`)}
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom(texts).Draw(t, "texts")
		other := rapid.SampledFrom([]any{nil, nil, 1, true, []string{"a", "b"}, map[string]string{"a": "b"}})
		value := rapid.OneOf(text.AsAny(), text.AsAny(), text.AsAny(), other)
		object := rapid.MapOfN(text, value, 0, 4).AsAny()
		document, _ := json.Marshal(rapid.OneOf(object, object, object, value).Draw(t, "document"))
		var stored string
		if err := store.pool.QueryRow(t.Context(), `SELECT $1::text::jsonb::text`, string(document)).Scan(&stored); err != nil {
			t.Fatal(err)
		}

		var want map[string]*string
		sound := json.Unmarshal([]byte(stored), &want) == nil && want != nil
		row := rawRow{values: [][]byte{[]byte(stored)}}
		got := row.attributes()
		if row.malformed == sound || sound && len(got) != len(want) {
			t.Fatalf("%s gave %+v, malformed: %t", stored, got, row.malformed)
		}
		for i, a := range got {
			value, found := want[a.Key]
			if sound && (!found || a.Null != (value == nil) || value != nil && *value != a.Value || i > 0 && got[i-1].Key >= a.Key) {
				t.Fatalf("%s gave %+v", stored, got)
			}
		}
	})
}
