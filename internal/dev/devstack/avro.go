package devstack

import (
	"context"
	_ "embed"
	"os/exec"
	"path/filepath"
)

//go:embed avro-pom.xml
var avroPOM []byte

// JavaWithAvro prepares to run a Java source file, given by its absolute path, with
// Apache Avro on the class path and its temporary files in dir.
func JavaWithAvro(ctx context.Context, dir, source string) (*exec.Cmd, error) {
	fetched, err := fetchWithMaven(ctx, "avro", avroPOM, maven("dependency:copy-dependencies"))
	if err != nil {
		return nil, err
	}
	return java(ctx, dir, "-cp", filepath.Join(fetched, "lib", "*"), source), nil
}
