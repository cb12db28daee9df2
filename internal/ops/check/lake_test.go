package check

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv"
	"github.com/auditsink/auditsink/internal/dev/testenv/ledgertest"
	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
	"github.com/auditsink/auditsink/internal/lifecycle/lake/iceberg"
	"github.com/auditsink/auditsink/internal/platform/config"
)

func TestTheLakeIsReadAndNotWritten(t *testing.T) {
	s := &config.Settings{Database: config.Database{URL: testenv.Database(t)}}
	log, dir := ledgertest.NewAt(t, s.Database.URL), filepath.Join(t.TempDir(), "lake")
	expect := func(patterns ...string) {
		t.Helper()
		assertResults(t, runPart(t, checkLake, s), patterns...)
	}
	expect()
	s.Lake.Retention.Duration = 24 * time.Hour
	expect("warning lake: --lake-retention has no effect")
	s.Lake.URL = dir
	expect("failed lake: .*--signing-key-file")
	s.Ledger.SigningKeyFile = "not read here"
	expect("ok lake: .* is empty")
	if _, err := os.Stat(dir); err == nil || log.Count("audit.iceberg_namespace_properties") > 0 {
		t.Error("the check has made the folder, or written to the catalogue")
	}

	lake, err := iceberg.Open(s, log.Store)
	ledgertest.Must(t, err)
	_, err = lake.Load(t.Context(), log.ID)
	ledgertest.Must(t, err)
	expect("ok lake: .* is at version 1")
	log.Exec(`UPDATE audit.iceberg_tables SET metadata_location = 'elsewhere'`)
	expect("ok lake", "warning lake: .*the catalogue names")
	s.Lake.URL = ""
	expect("warning lake: there is one at")
	s.Lake.URL = filepath.Dir(dir)
	expect("failed lake: .*holds no lake")

	server := s3test.New(t)
	server.Configure(s)
	server.Set(s3test.Rules{NoListing: true})
	s.Lake.URL = "s3://audit/lake"
	expect("ok lake: s3://audit/lake is empty", "warning lake: .*s3:ListBucketVersions")
	s.Lake.URL = "s3://missing/lake"
	expect("failed lake: .*s3://missing/lake")
}
