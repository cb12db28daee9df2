//go:build realkafka

package registries_test

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/devstack"
	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

// job is one record for Serialize.java. The keys of Config follow "apicurio.registry.".
type job struct {
	Topic, Schema string
	Payload       []byte
	Config        map[string]string
}

// serialize returns the jobs' records, as Apicurio's own serializer frames them.
func serialize(t *testing.T, d *rig.Deployment, jobs []job) (records []rig.Record) {
	dir := t.TempDir()
	input, err := json.Marshal(jobs)
	d.Must(err)
	for _, command := range [][]string{
		{"mvn", "--batch-mode", "--quiet", "--file", "testdata", "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies", "-DoutputDirectory=" + dir},
		{"java", "-XX:TieredStopAtLevel=1", "-cp", filepath.Join(dir, "*"), "testdata/Serialize.java", filepath.Join(dir, "records")},
	} {
		cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
		cmd.Stdin = bytes.NewReader(input)
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", command[0], err, out)
		}
	}
	output, err := os.ReadFile(filepath.Join(dir, "records"))
	d.Must(err)
	d.Must(json.Unmarshal(output, &records))
	return records
}

func get(t *testing.T, d *rig.Deployment, address string) string {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
	d.Must(err)
	response, err := http.DefaultClient.Do(request)
	d.Must(err)
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(response.Body)
	d.Must(err)
	return string(body)
}

func TestApicuriosOwnSerializerAndServer(t *testing.T) {
	// The server is this test's own, so that its ids are known.
	server, err := devstack.StartApicurio(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Close() })
	d := rig.New(t, rig.Config{Partitions: 1, Env: []string{"AUDITSINK_REGISTRY_URL=" + server.URL()}})
	compatible, err := url.Parse(server.URL())
	d.Must(err)
	ownAPI := "http://" + compatible.Host + "/apis/registry/v2"
	// The checker asks the rig's registry, which passes the request on.
	proxy := httputil.NewSingleHostReverseProxy(compatible)
	d.Registry.Intercept(func(w http.ResponseWriter, r *http.Request) bool { proxy.ServeHTTP(w, r); return true })

	var jobs []job
	var wants []rig.Record
	add := func(topic, schema string, config map[string]string) int {
		all := map[string]string{"url": ownAPI, "auto-register": "true", "auto-register.if-exists": "RETURN", "dereference-schema": "true"}
		maps.Copy(all, config)
		r := bare(d, schema)
		jobs, wants = append(jobs, job{topic, schema, r.Value, all}), append(wants, r)
		return len(jobs) - 1
	}
	type config = map[string]string
	// The same content under two artifacts makes the two counts differ from then on.
	add("first", viewedFirst, nil)
	globalHeader := add("second", viewedFirst, nil)
	contentHeader := add("third", deletedFirst, config{"use-id": "contentId"})
	globalPrefix := add("second", viewedFirst, config{"headers.enabled": "false"})
	unstated := add("second", viewedFirst, config{"headers.enabled": "false"})
	contentPrefix := add("third", deletedFirst, config{"headers.enabled": "false", "use-id": "contentId"})
	shortGlobal := add("second", viewedFirst, config{"headers.enabled": "false", "as-confluent": "true"})
	shortContent := add("third", deletedFirst, config{"headers.enabled": "false", "as-confluent": "true", "use-id": "contentId"})
	asJSON := add("second", viewedFirst, config{"avro.encoding": "JSON"})
	jsonPrefix := add("second", viewedFirst, config{"avro.encoding": "JSON", "headers.enabled": "false"})
	// This strategy registers each named type as an artifact, in a group named after its namespace.
	withReferences := func(more config) int {
		maps.Copy(more, config{"dereference-schema": "false", "artifact-resolver-strategy": "io.apicurio.registry.serde.avro.strategy.RecordIdStrategy"})
		return add("fourth", viewedFirst, more)
	}
	referring := []int{
		withReferences(config{}), withReferences(config{"use-id": "contentId"}),
		withReferences(config{"use-id": "contentId", "headers.enabled": "false", "as-confluent": "true"}),
	}
	records := serialize(t, d, jobs)
	for i := range records {
		records[i].Want = wants[i].Want
	}

	const id2 = "\x00\x00\x00\x00\x00\x00\x00\x02"
	for _, i := range []int{globalPrefix, contentPrefix} {
		rig.Equal(t, "the prefix", string(records[i].Value[:9]), "\x00"+id2)
	}
	rig.Contains(t, get(t, d, ownAPI+"/ids/globalIds/2"), `["VIEWED","DELETED"]`)
	rig.Contains(t, get(t, d, ownAPI+"/ids/contentIds/2"), `["DELETED","VIEWED"]`)
	rig.Contains(t, get(t, d, ownAPI+"/groups/bank/artifacts/Command/versions/1/references"), `"groupId":"bank"`)

	send := func(flags string, sent ...rig.Record) {
		instance := d.Start(strings.Fields(flags)...)
		d.Send(sent...)
		d.Verify()
		instance.Stop()
	}
	send("--registry-long-ids", records[globalHeader], records[contentHeader], records[shortContent],
		records[referring[0]], records[referring[1]], records[referring[2]],
		records[unstated].Refused("bad_framing", "--registry-id-kind"), records[asJSON].Refused("bad_framing", "JSON encoding"),
		bare(d, viewedFirst).Header("apicurio.value.artifactId", "second-value").Header("apicurio.value.version", "1"),
		bare(d, viewedFirst).Header("apicurio.value.artifactId", "no/such %thing").Header("apicurio.value.version", "?").Refused("unknown_schema", ""),
		bare(d, viewedFirst).Header("apicurio.value.globalId", id7[:7]+"\x63").Refused("unknown_schema", "not in the registry"))
	send("--registry-id-kind global", records[globalPrefix], records[jsonPrefix].Refused("bad_framing", "JSON encoding"))
	send("--registry-id-kind content", records[contentPrefix])
	send("--registry-id-kind all-global", records[shortGlobal])
	rig.Contains(t, d.Try("", "check").Stdout, "Apicurio's own API answers")

	// A proxy hides the path that tells Apicurio from other registries.
	hidden := records[globalPrefix]
	send("--registry-long-ids --registry-url "+d.Registry.URL(), hidden.Refused("bad_framing", "Apicurio's global id"))
}
