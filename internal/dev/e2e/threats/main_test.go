// Package threats_test plays the database's administrator, who has every right in Postgres and
// neither a key nor Kafka. docs/threats.md lists the moves, and the test of each.
package threats_test

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }
