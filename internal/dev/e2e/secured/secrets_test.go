package secured

import (
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestMistypedSettingsPrintNoSecret(t *testing.T) {
	t.Parallel()
	d := rig.New(t, rig.Config{Partitions: 1})
	// Whatever is made of a bad URL, it leads to the test's own server.
	server := d.DB.Config().ConnConfig
	db := net.JoinHostPort(server.Host, fmt.Sprint(server.Port))
	d.Config.Env = []string{"PGHOST=" + server.Host, fmt.Sprint("PGPORT=", server.Port)}
	const plain = "tail --kafka-sasl plain --kafka-username audit "
	for command, reason := range map[string]string{
		"migrate --database-url postgres://" + db + "/hush@" + db + "/db":       "percent-encoded",
		"migrate --database-url postgres://audit:hush%zz@" + db:                 "percent-encoded",
		"migrate --database-url audit:hush@" + db + "?sslmode=disable":          "expected postgres://",
		"migrate --database-url= --database-url-file postgres://audit:hush@db/": "--database-url-file names: no such file",
		"tail --registry-url " + d.Registry.URL() + "/hush@registry":            "percent-encoded",
		plain + "--kafka-password --hush":                                       "--kafka-password=VALUE",
		plain + "--kafka-password-file " + file(t, "hush\nhush"):                "one line",
		plain + "--kafka-password-file " + file(t, "\n"):                        "empty file",
		"run --kafka-tls --kafka-ca-file " + newPKI(t).keyFile:                  "holds no certificate",
	} {
		assertFails(t, d, reason, strings.Fields(command)...)
	}

	for _, name := range []string{"KAFKA_PASSWORD", "KAFKA_TOKEN", "KAFKA_OAUTH_CLIENT_SECRET", "REGISTRY_URL", "REGISTRY_PASSWORD", "REGISTRY_TOKEN", "DATABASE_URL", "DATABASE_PASSWORD"} {
		d.Config.Env = append(d.Config.Env, "AUDITSINK_"+name+"="+right)
	}
	assertNoSecrets(t, d.Run("run", "--help"))
	assertFails(t, d, "drop --registry-password or --registry-token", "run")
}
