//go:build realkafka

package cookbook

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv/duckdbtest"
	"github.com/auditsink/auditsink/internal/dev/testenv/s3test"
)

func TestDuckDBAnswersAsPostgresDoes(t *testing.T) {
	compare := func(t *testing.T, shell *duckdbtest.Shell, lakeURL string, env ...string) {
		r := newLakeReader(t, append(env, "AUDITSINK_LAKE_URL="+lakeURL)...)
		shell.Env = append(shell.Env, "AUDITSINK_LAKE_URL="+lakeURL, "SETUP="+filepath.Join(r.dir, "examples", "lake", "duckdb.sql"))
		r.compareWithPostgres(t, func(statements []string, actionsCSV string) string {
			const emptyLine = "\n.print ''\n"
			return shell.Run(t, `duckdb -bail -init "$SETUP" -list -separator ' | ' -nullvalue ''`,
				actionsView(t, "AS", actionsCSV)+strings.Join(statements, emptyLine)+emptyLine)
		})
	}
	t.Run("in a folder", func(t *testing.T) { compare(t, duckdbtest.New(t), filepath.Join(t.TempDir(), "lake")) })
	t.Run("in S3", func(t *testing.T) {
		bucket, shell := s3test.New(t), duckdbtest.New(t)
		shell.Run(t, "duckdb -bail", `CREATE PERSISTENT SECRET (TYPE s3, KEY_ID 'id', SECRET 'secret', REGION 'us-east-1',
			ENDPOINT '`+strings.TrimPrefix(bucket.Endpoint, "http://")+`', URL_STYLE 'path', USE_SSL false);`)
		compare(t, shell, "s3://audit/lake", bucket.Env()...)
	})
}
