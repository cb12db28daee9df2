package secured

import (
	"net/url"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestPostgresWithTLS(t *testing.T) {
	t.Parallel()
	p := newPKI(t)
	server := startPostgres(t, nil)
	must(t, server.RequireTLS(t.Context(), p.server, p.authority))
	d := rig.New(t, rig.Config{DatabaseURL: server.URL(), Partitions: 1})
	execute(t, d.DB, `CREATE ROLE audit LOGIN PASSWORD '`+right+`'; GRANT CREATE ON DATABASE postgres TO audit`)
	address, err := url.Parse(server.URL())
	must(t, err)
	base := "postgres://audit:" + wrong + "@" + address.Host + "/postgres?"
	verified, client := "sslmode=verify-full&sslrootcert=", "&sslcert="+p.certFile+"&sslkey="+p.keyFile

	for query, reason := range map[string]string{
		"sslmode=disable":                        "no encryption",
		verified + p.caFile:                      "requires a valid client certificate",
		verified + p.caFile + ".gone":            "no such file",
		"sslmode=prefer&sslrootcert=" + p.caFile: "set sslmode=verify-full",
	} {
		assertFails(t, d, reason, "migrate", "--database-url", base+query)
	}

	ca, urlFile, password := newPKI(t).caFile, file(t, base+"sslmode=disable\n"), file(t, wrong)
	instance := d.Launch("--database-url=", "--database-url-file", urlFile, "--database-password-file", password)
	awaitReason(t, d, instance, "no encryption")
	rotate(t, urlFile, base+verified+ca+client)
	awaitReason(t, d, instance, "unknown authority")
	rotate(t, ca, p.authority.CertPEM)
	awaitReason(t, d, instance, "password authentication failed")
	rotate(t, password, right)
	assertWorks(t, d, instance)
}
