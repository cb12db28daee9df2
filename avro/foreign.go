package avro

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"regexp"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"
)

const useSerializer = "send Avro through a Confluent-compatible serializer"

// foreignHeaders are the marks of serializers that keep the schema's name out of the value.
var foreignHeaders = []struct {
	key, value *regexp.Regexp
	framing    string
}{
	{regexp.MustCompile(`(?i)^content-?type$`), regexp.MustCompile(`^"?avro/binary\+`), "Azure Event Hubs' schema registry"},
	{regexp.MustCompile(`(?i)^content-?type$`), regexp.MustCompile(`^"?application/[\w.-]+\.v\d+\+avro`), "Spring Cloud Stream's schema registry"},
	{regexp.MustCompile(`^value\.schema\.version\.id$`), nil, "the Hortonworks or Cloudera schema registry"},
	{regexp.MustCompile(`^com\.ibm\.eventstreams\.schemaregistry\.`), nil, "IBM Event Streams' schema registry"},
	{regexp.MustCompile(`^googclient_schemaname$`), nil, "Google Pub/Sub"},
}

// foreignPrefixes are the first bytes of other framings and formats. The first match counts.
var foreignPrefixes = []struct {
	prefix  string
	least   int // bytes in the whole value
	framing string
}{
	{"\xc3\x01", 10, "Avro's single-object encoding"},
	{"Obj\x01", 4, "an Avro container file"},
	{"\x01\x00\x00\x00\x00", 13, hortonworks},
	{"\x02\x00\x00\x00\x00", 9, hortonworks},
	{"\x03\x00\x00\x00", 5, hortonworks},
	// Glue's random UUID follows two bytes, and may start like a small id.
	{"\x03\x00\x00", 18, glue + ", or " + hortonworks},
	{"\x03\x00", 18, glue},
	{"\x03\x05", 18, glue + ", compressed"},
	{"\x1f\x8b", 10, "gzip, where only Kafka's own compression is read"},
	{"\x28\xb5\x2f\xfd", 4, "zstd, where only Kafka's own compression is read"},
	{"\xac\xed\x00\x05", 4, "a serialized Java object"},
	{"AAAA", 8, "base64 text"},
}

const (
	glue        = "the framing of AWS Glue's serializer, aws-glue-schema-registry"
	hortonworks = "the framing of the Hortonworks or Cloudera schema registry"
)

// azurePreamble is how the first of Azure's serializers named a schema.
var azurePreamble = regexp.MustCompile(`^\x00{4}[0-9a-f]{32}`)

// foreignFraming says what a record seems to be, if that is a framing or a format which
// auditsink does not read. It only explains a refusal, and is never the cause of one.
func foreignFraming(r *kgo.Record) string {
	for _, h := range r.Headers {
		for _, f := range foreignHeaders {
			if f.key.MatchString(h.Key) && (f.value == nil || f.value.Match(h.Value)) {
				return "the framing of " + f.framing + ", going by the header " + clip(h.Key)
			}
		}
	}
	for _, f := range foreignPrefixes {
		if len(r.Value) >= f.least && bytes.HasPrefix(r.Value, []byte(f.prefix)) {
			return f.framing
		}
	}
	text := bytes.TrimLeft(bytes.TrimPrefix(r.Value, []byte("\ufeff")), " \t\r\n")
	switch {
	case azurePreamble.Match(r.Value):
		return "the framing of Azure Event Hubs' schema registry"
	// Protobuf often starts with a line feed and a length, which may be any of these characters.
	case isProtobuf(r.Value) && !json.Valid(text):
		return "Protobuf"
	case len(text) > 0 && strings.IndexByte("{[", text[0]) >= 0, json.Valid(text):
		return "JSON"
	case bytes.HasPrefix(text, []byte("<")) && bytes.HasSuffix(bytes.TrimSpace(text), []byte(">")):
		return "XML"
	}
	return ""
}

// isProtobuf reports whether b is a series of Protobuf fields in ascending order, as
// its encoders write them, of which at least one holds text or a message.
func isProtobuf(b []byte) bool {
	var last uint64
	var delimited bool
	for len(b) > 0 {
		tag, n := binary.Uvarint(b)
		if n <= 0 || tag>>3 < max(last, 1) {
			return false
		}
		last, b = tag>>3, b[n:]
		var skip uint64
		switch wireType := tag & 7; wireType {
		case 0, 2:
			value, n := binary.Uvarint(b)
			if n <= 0 {
				return false
			}
			if b = b[n:]; wireType == 2 {
				skip, delimited = value, true
			}
		case 1:
			skip = 8
		case 5:
			skip = 4
		default:
			return false
		}
		if skip > uint64(len(b)) {
			return false
		}
		b = b[skip:]
	}
	return delimited
}
