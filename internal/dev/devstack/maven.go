package devstack

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
)

//go:embed pom.xml
var serversPOM []byte

// fetchWithMaven returns a cached directory that the commands have filled,
// starting from the pom alone. A changed pom gives a new directory.
func fetchWithMaven(ctx context.Context, name string, pom []byte, commands ...[]string) (string, error) {
	return fetch(ctx, "maven", fmt.Sprintf("%s-%.6x", name, sha256.Sum256(pom)),
		"Maven and Java 17 or later (on Debian: apt-get install maven default-jdk-headless)", map[string][]byte{"pom.xml": pom}, commands...)
}

var kafkaVersion = regexp.MustCompile(`(<artifactId>kafka_2\.13</artifactId>\s*<version>)[^<]+`)

// kafkaPOM is serversPOM, with the version of Kafka that EnvKafkaVersion may name.
func kafkaPOM() []byte {
	if version := os.Getenv(EnvKafkaVersion); version != "" {
		return kafkaVersion.ReplaceAll(serversPOM, []byte("${1}"+version))
	}
	return serversPOM
}

func maven(goal string) []string { return []string{"mvn", "--batch-mode", "--quiet", goal} }

// java prepares a small JVM that favours a quick start over top speed, and
// keeps its temporary files in dir.
func java(ctx context.Context, dir string, args ...string) *exec.Cmd {
	return javaWith(ctx, "-Xmx512m -XX:+UseSerialGC -XX:TieredStopAtLevel=1", dir, args...)
}

// ProductionJVM has the full JIT, a larger heap, and the collector that Kafka's
// own start scripts choose.
const ProductionJVM = "-Xms2g -Xmx2g -XX:+UseG1GC -XX:MaxGCPauseMillis=20 -XX:InitiatingHeapOccupancyPercent=35"

func javaWith(ctx context.Context, jvm, dir string, args ...string) *exec.Cmd {
	flags := append(strings.Fields(jvm), "-XX:-UsePerfData", "-Djava.io.tmpdir="+dir)
	cmd := exec.CommandContext(ctx, "java", append(flags, args...)...)
	cmd.Dir = dir
	return cmd
}
