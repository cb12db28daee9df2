package avro

import (
	"bytes"
	"math"
	"testing"

	"github.com/google/uuid"
	"github.com/twmb/franz-go/pkg/kgo"
	"pgregory.net/rapid"

	"github.com/auditsink/auditsink/schemas"
)

func header(value []byte) []kgo.RecordHeader {
	return []kgo.RecordHeader{{Key: "other", Value: []byte("x")}, {Key: schemaHeader, Value: value}}
}

func TestBadFrames(t *testing.T) {
	for _, c := range []struct {
		value, header string
		reason        schemas.Reason
		mention       string
	}{
		{"", "", schemas.ReasonEmptyValue, "tombstone"},
		{`{"a":"secret"}`, "", schemas.ReasonBadFraming, "JSON"},
		{"secret text", "", schemas.ReasonBadFraming, "magic byte"},
		{"\x00", "", schemas.ReasonBadFraming, "too short"},
		{"\x00\x00\x00\x01", "", schemas.ReasonBadFraming, "too short"},
		{"\x01secret", "", schemas.ReasonBadFraming, "too short"},
		{"\x00\x00\x00\x00\x00\x00\x00\x00\x01x", "", schemas.ReasonBadFraming, "--registry-long-ids"},
		{"\x00\x00\x00\x00\x00", "", schemas.ReasonUnknownSchema, "id 0"},
		{"\x00\x80\x00\x00\x00", "", schemas.ReasonUnknownSchema, "2147483648"},
		{"x", "secret", schemas.ReasonBadFraming, schemaHeader},
		{"x", "\x00\x00\x00\x00\x01secret", schemas.ReasonBadFraming, schemaHeader},
	} {
		d, r := NewDecoder(nil, Options{}), &kgo.Record{Value: []byte(c.value), Headers: header([]byte(c.header))}
		if err := d.Prefetch(t.Context(), []*kgo.Record{r}); err != nil {
			t.Errorf("Prefetch blames the registry for %q: %v", c.value, err)
		}
		wantRefusal(t, d.Command(t.Context(), r, new(event)), c.reason, c.mention)
	}
}

func TestEveryFramingGivesItsKeyAndPayload(t *testing.T) {
	check(t, func(t *rapid.T) {
		id := rapid.IntRange(1, math.MaxInt32).Draw(t, "id")
		guid := append([]byte{magicGUID}, rapid.SliceOfN(rapid.Byte(), 16, 16).Draw(t, "guid")...)
		payload := rapid.SliceOfN(rapid.Byte(), 1, 20).Draw(t, "payload")
		short, byItsGUID := schemaKey{id: int64(id)}, schemaKey{kind: byGUID, guid: uuid.UUID(guid[1:])}
		for _, c := range []struct {
			value, header []byte
			longIDs       bool
			want          schemaKey
		}{
			{framed(id, payload).Value, nil, false, short},
			{framed(id, payload).Value, nil, true, short},
			{wire(make([]byte, 4), framed(id, payload).Value), nil, true, short.as(byLongID)},
			{wire(guid, payload), nil, false, byItsGUID},
			{payload, guid, false, byItsGUID},
			{payload, appendPrefix(nil, id), false, short},
		} {
			if key, rest, err := unframe(c.value, header(c.header), c.longIDs); err != nil || key != c.want || !bytes.Equal(rest, payload) {
				t.Fatalf("%+v: got %v, %q, %v", c, key, rest, err)
			}
		}
	})
}

func FuzzFraming(f *testing.F) {
	d := decoderFor(f, schemas.CommandV1, Options{})
	value := commandRecord(f, 1, sample()).Value
	f.Add(value, []byte(nil), false)
	f.Add(value[5:], value[:5], true)
	f.Add(append([]byte{magicID, 0, 0, 0, 0}, value[1:]...), []byte(nil), true) // an 8-byte id
	f.Add(append([]byte("\x01sixteen byte id."), value[5:]...), []byte(nil), false)
	f.Add(value[5:], []byte("\x01sixteen byte id. and more"), false)
	f.Add(value[:4], []byte(nil), false)
	f.Add([]byte("\x00\x80\x00\x00\x00"), []byte(nil), false)
	f.Add([]byte(`{"action": "VIEWED"}`), []byte(nil), false)
	f.Add([]byte("\x0a\x03abc\x10\x01"), []byte(nil), false) // Protobuf
	f.Fuzz(func(t *testing.T, value, named []byte, longIDs bool) {
		if framing := foreignFraming(&kgo.Record{Value: value}); !storable(framing) {
			t.Fatalf("not storable: %q", framing)
		}
		key, payload, err := unframe(value, header(named), longIDs)
		if err != nil {
			_ = asRefusal(t, err)
			return
		}
		if key.id < 0 || key.id > math.MaxInt32 || !bytes.HasSuffix(value, payload) {
			t.Fatalf("got %v, %q", key, payload)
		}
		var e event
		if err := d.Command(t.Context(), framed(1, payload), &e); err != nil {
			_ = asRefusal(t, err)
		} else if text := e.Action + e.Source.ID + e.Message + string(e.Detail.AppendJSON(nil)); !storable(text) {
			t.Fatalf("not storable: %q", text)
		}
	})
}
