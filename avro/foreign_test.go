package avro

import (
	"encoding/base64"
	"testing"

	"github.com/auditsink/auditsink/schemas"
)

func TestAnotherFramingIsNamed(t *testing.T) {
	r := newRig(t)
	r.register(1)
	r.register('3')
	const uuid, azureID = "\x9f\x01\x02\x03\x04\x05\x46\x07\x88\x09\x0a\x0b\x0c\x0d\x0e\x0f", "0123456789abcdef0123456789abcde"
	payload := string(wire("secret", "VIEWED", "CARD", 0))
	for _, c := range []struct {
		mention, value string
		headers        []string
	}{
		{"Apicurio", payload, []string{".globalId", longID(7), ".encoding", "BINARY"}},
		{"Apicurio", "\x00" + payload, []string{".contentId", longID(7)}},
		{"Glue", "\x03\x00" + uuid + payload, nil},
		{"Glue", "\x03\x00\x00" + uuid[1:] + payload, nil},
		{"Glue", "\x03\x05" + uuid + "x\x9c", nil},
		{"single-object", "\xc3\x01" + uuid[:8] + payload, nil},
		{"container file", "Obj\x01\x04\x14avro.codec", nil},
		{"Hortonworks", "\x01" + longID(7) + "\x00\x00\x00\x01" + payload, nil},
		{"Hortonworks", "\x02" + longID(7) + payload, nil},
		{"Cloudera", "\x03\x00\x00\x00\x07" + payload, nil},
		{"Cloudera", "\x03\x00\x00\x01\x07" + payload, nil},
		{"Cloudera", payload, []string{"value.schema.version.id", "\x03\x00\x00\x00\x07"}},
		{"Azure", payload, []string{"content-type", "avro/binary+3" + azureID}},
		{"Azure", "\x00" + payload, []string{"Content-Type", "avro/binary+3" + azureID}},
		{"Azure", "\x00\x00\x00\x00a" + azureID + payload, nil},
		{"Azure", "\x00\x00\x00\x003" + azureID + payload, nil},
		{"Spring", payload, []string{"contentType", `"application/vnd.command.v1+avro"`}},
		{"IBM", payload, []string{"com.ibm.eventstreams.schemaregistry.schema.id", "command"}},
		{"Pub/Sub", payload, []string{"googclient_schemaname", "command"}},
		{"JSON", "\ufeff \n" + `{"action":"secret"}`, nil},
		{"JSON", `"{\"action\":\"secret\"}"`, nil},
		{"JSON encoding", string(framed(1, []byte(`{"action":{"string":"secret"}}`)).Value), nil},
		{"XML", "<command>secret</command>\n", nil},
		{"Protobuf", "\x0a\x06secret\x10\x96\x01", nil},
		{"gzip", "\x1f\x8b\x08" + uuid, nil},
		{"zstd", "\x28\xb5\x2f\xfd" + uuid, nil},
		{"Java", "\xac\xed\x00\x05sr", nil},
		{"base64", base64.StdEncoding.EncodeToString(framed(1, []byte(payload)).Value), nil},
		{"bare Avro", payload, nil},
	} {
		t.Run(c.mention, func(t *testing.T) {
			wantRefusal(t, r.read(withHeaders([]byte(c.value), c.headers...)), schemas.ReasonBadFraming, c.mention)
		})
	}
}

func TestAnotherFramingsHeaderRefusesNothingThatCanBeRead(t *testing.T) {
	r := newRig(t)
	r.register(1)
	r.wantRead(withHeaders(r.record(1).Value, "content-type", "avro/binary+1", "value.schema.version.id", "1"), "VIEWED 1")
}
