package devstack

import (
	"context"
	_ "embed"
	"path/filepath"
)

//go:embed spark-pom.xml
var sparkPOM []byte

// SparkJars returns the paths of the jars that Spark needs to read the lake.
func SparkJars(ctx context.Context) ([]string, error) {
	fetched, err := fetchWithMaven(ctx, "spark", sparkPOM, maven("dependency:copy-dependencies"))
	if err != nil {
		return nil, err
	}
	return filepath.Glob(filepath.Join(fetched, "lib", "*.jar"))
}
