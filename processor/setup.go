package processor

import (
	"bytes"
	"context"
	"errors"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/auditsink/auditsink/internal/model/outage"
	"github.com/auditsink/auditsink/internal/platform/config"
	"github.com/auditsink/auditsink/sink/binding"
	"github.com/auditsink/auditsink/sink/postgres"
	"github.com/auditsink/auditsink/sink/topics"
)

// setUp makes the database, the topics and the registry ready. All that can refuse
// the set-up comes before the first write.
func (p *processor) setUp(ctx context.Context) (err error) {
	s := p.settings
	if s.Database.Migrate {
		_, _, err = p.store.SchemaVersions(ctx) // refuses a schema that is too new
	} else {
		err = p.store.CheckSchema(ctx)
	}
	if err != nil {
		return err
	}
	if err := p.inspect(ctx); err != nil {
		return err
	}
	if _, err := topics.Missing(ctx, p.admin, s.Topics); err != nil {
		return err
	}

	if err := p.store.SetUpSchema(ctx, s.Database.Migrate); err != nil {
		return err
	}
	p.store.WarnOfWrongRights(ctx, p.monitor.Log, postgres.Writer)
	p.internal.Topic = s.Topics.Internal
	if p.internal.Key, err = p.store.InternalKey(ctx); err != nil {
		return err
	}
	installation, err := p.store.Installation(ctx)
	if err != nil {
		return err
	}
	p.trust.Ledger = installation.Ledger
	if err := p.setup().Bind(ctx, p.monitor.Log); err != nil {
		return err
	}
	p.store.TrustLedger(p.trust.Ledger, p.trust.Instances)
	if err := p.store.AnnounceOperators(ctx); err != nil {
		return err
	}
	if err := topics.Ensure(ctx, p.admin, s.Topics); err != nil {
		return err
	}
	if err := p.beginAlerts(ctx); err != nil {
		return err
	}
	p.schemaID, err = topics.EventSchemaID(ctx, p.registry, s.Topics, s.Registry.Register)
	return err
}

func (p *processor) setup() binding.Setup {
	return binding.Setup{Settings: p.settings, Store: p.store, Kafka: p.kafka}
}

func (p *processor) inspect(ctx context.Context) error {
	report, err := p.setup().Inspect(ctx)
	if err != nil {
		return err
	}
	return report.Refusal()
}

// confirmBinding stops a running instance whose set-up no longer holds.
func (p *processor) confirmBinding(ctx context.Context) error {
	err := p.setup().Confirm(ctx)
	if !errors.Is(err, binding.ErrUnbound) {
		return err
	}
	// This is a backup from before the binding, or another database. Only the first has our key.
	key, err := p.store.InternalKey(ctx)
	if err != nil {
		return err
	}
	if !bytes.Equal(key, p.internal.Key) {
		return outage.Fatalf("--database-url now leads to another database than the one that group %s belongs with: correct it, and start again", p.settings.Kafka.Group)
	}
	return p.setup().Bind(ctx, p.monitor.Log)
}

// stopIfTimeoutRefused makes a broker's refusal of our time-outs fatal, as no waiting mends it.
func stopIfTimeoutRefused(err error) error {
	switch {
	case errors.Is(err, kerr.InvalidSessionTimeout):
		return outage.Fatalf("the broker refuses the session timeout (%w): %s", err, config.SessionTimeoutFix)
	case errors.Is(err, kerr.InvalidTransactionTimeout):
		return outage.Fatalf("the broker refuses the transaction timeout (%w): %s", err, config.TransactionTimeoutFix)
	}
	return err
}
