package main

import (
	"github.com/alecthomas/kong"

	"github.com/auditsink/auditsink/internal/platform/config"
)

// A command's Run method may ask for a context.Context, which ends on SIGINT
// or SIGTERM, for the *config.Settings and for the *slog.Logger.
type cli struct {
	Config   string           `env:"AUDITSINK_CONFIG" placeholder:"FILE" help:"A YAML file of settings. 'auditsink run --help' lists them."`
	Version  kong.VersionFlag `help:"Print the version."`
	Settings config.Settings  `embed:""`

	Run         runCmd         `cmd:"" help:"Consume commands into Postgres and the output topics."`
	Serve       serveCmd       `cmd:"" help:"Serve the API and the viewer alone. It needs only Postgres."`
	Query       queryCmd       `cmd:"" help:"Print the events that match, as a table, JSON or CSV."`
	Alerts      alertsCmd      `cmd:"" help:"Try alert rules on the stored events, check them, and print the built-in ones."`
	Report      reportCmd      `cmd:"" help:"Write a report for auditors, as an HTML page or CSV. With no name, list the reports."`
	Token       tokenCmd       `cmd:"" help:"Create, list and revoke the API's tokens."`
	Status      statusCmd      `cmd:"" help:"Show lag, positions, gaps and waiting dead letters."`
	Check       checkCmd       `cmd:"" help:"Try every connection, permission and topic setting."`
	Reconcile   reconcileCmd   `cmd:"" help:"Show that every input record is accounted for in both sinks."`
	Produce     produceCmd     `cmd:"" help:"Send commands from JSON, or generate bank traffic."`
	Tail        tailCmd        `cmd:"" help:"Print a topic as JSON Lines."`
	Catalog     catalogCmd     `cmd:"" help:"Check and print catalogues."`
	DeadLetters deadLettersCmd `cmd:"" help:"List, show, retry and discard refused records."`
	Keygen      keygenCmd      `cmd:"" help:"Write a new signing key to FILE, and its public half to FILE.pub; or a field key, or a producer's."`
	Verify      verifyCmd      `cmd:"" help:"Check the log, or a bundle, against public keys, and time stamps against --timestamp-roots. Exits 0 if intact, 1 if tampered with, 2 if it could not check."`
	Prove       proveCmd       `cmd:"" help:"Write an evidence bundle, which verifies offline."`
	Ledger      ledgerCmd      `cmd:"" help:"Print a checkpoint, or get a halted ledger going."`
	Archive     archiveCmd     `cmd:"" help:"Write archive files now, or load them back for queries."`
	Lake        lakeCmd        `cmd:"" help:"Bring the Iceberg lake up to date now."`
	Retention   retentionCmd   `cmd:"" help:"Remove what is too old, and manage legal holds."`
	Redact      redactCmd      `cmd:"" help:"Remove values from events, or correct one. The ledger still verifies."`
	Void        voidCmd        `cmd:"" help:"Mark events as logged in error. They stay visible."`
	Approve     approveCmd     `cmd:"" help:"As the second operator, list and sign the orders that wait, or withdraw them."`
	Decrypt     decryptCmd     `cmd:"" help:"Print events as JSON Lines, with their encrypted fields in the clear."`
	AcceptGap   acceptGapCmd   `cmd:"" help:"Go on past records that Kafka no longer has, and record that."`
	Rebind      rebindCmd      `cmd:"" help:"Accept a set-up that 'run' refuses, such as another cluster, group or topic, and record that."`
	Migrate     migrateCmd     `cmd:"" help:"Bring the database schema up to date, and exit."`
}
