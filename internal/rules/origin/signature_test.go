package origin

import (
	"bytes"
	"slices"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

func TestVersion2CoversTheHeadersThatChooseApicuriosSchema(t *testing.T) {
	for name, c := range map[string]struct {
		change func(h []kgo.RecordHeader) []kgo.RecordHeader
		valid  bool
	}{
		"a foreign header": {func(h []kgo.RecordHeader) []kgo.RecordHeader {
			return append(h, kgo.RecordHeader{Key: "apicurio.key.globalId"})
		}, true},
		"another id":    {func(h []kgo.RecordHeader) []kgo.RecordHeader { h[1].Value = []byte("8"); return h }, false},
		"another kind":  {func(h []kgo.RecordHeader) []kgo.RecordHeader { h[1].Key = "apicurio.value.contentId"; return h }, false},
		"another order": {func(h []kgo.RecordHeader) []kgo.RecordHeader { h[0], h[1] = h[1], h[0]; return h }, false},
		"a header less": {func(h []kgo.RecordHeader) []kgo.RecordHeader { return slices.Delete(h, 1, 2) }, false},
		"a header more": {func(h []kgo.RecordHeader) []kgo.RecordHeader { return append(h, h[1]) }, false},
		"an older version": {func(h []kgo.RecordHeader) []kgo.RecordHeader {
			h[2].Value = bytes.TrimPrefix(h[2].Value, []byte(version2))
			return h
		}, false},
	} {
		r := &kgo.Record{Value: []byte("value"), Headers: []kgo.RecordHeader{
			{Key: schemaHeader, Value: []byte("schema")}, {Key: "apicurio.value.globalId", Value: []byte("7")},
		}}
		Sign(r, loansKey, idempotencyHeader)
		r.Headers = c.change(r.Headers)
		if proof := testProducers().Prove(r, "loans", idempotencyHeader); (proof.KeyID == idOf(loansKey)) != c.valid {
			t.Errorf("%s: got %+v", name, proof)
		}
	}
}

func TestVersion1IgnoresApicuriosHeadersAndCannotPassForVersion2(t *testing.T) {
	r := signedRecord()
	r.Headers = append(r.Headers, kgo.RecordHeader{Key: "apicurio.value.globalId", Value: []byte("7")})
	if proof := testProducers().Prove(r, "loans", idempotencyHeader); proof.KeyID != idOf(loansKey) {
		t.Errorf("as signed: got %+v", proof)
	}
	r.Headers[3].Value = append([]byte(version2), r.Headers[3].Value...)
	if proof := testProducers().Prove(r, "loans", idempotencyHeader); proof.KeyID != "" {
		t.Errorf("relabelled: got %+v", proof)
	}
}
