package threats_test

import (
	"testing"

	"github.com/auditsink/auditsink/internal/dev/e2e/rig"
)

func TestCodeInTheDatabaseChangesNoEventUnseen(t *testing.T) {
	l := newOrdersLog(t)
	l.Run("migrate")
	original := rig.Value[string](l.Deployment, `SELECT pg_get_functiondef('audit.ensure_day'::regproc)`)
	l.exec(`CREATE OR REPLACE FUNCTION audit.ensure_day(moment timestamptz, events_a_day bigint) RETURNS tstzrange LANGUAGE sql RETURN tstzrange(moment, moment)`)
	l.start()
	l.Send(l.Command(rig.Viewed("acc-1")))
	l.instance.AwaitLog("no partition")
	l.exec(original)
	l.verify(0, "Intact: 1 events")

	l.exec(`CREATE FUNCTION public.inflate() RETURNS trigger LANGUAGE plpgsql AS
			$$ BEGIN NEW.detail := NEW.detail || '{"amount": "9999"}'; RETURN NEW; END $$;
		CREATE TRIGGER inflate BEFORE INSERT ON audit.events FOR EACH ROW EXECUTE FUNCTION public.inflate()`)
	changed := l.payments(1)[0]
	l.verify(1, changed)
}

func TestAnOrderThatWaitsCannotBeChangedOrLetGo(t *testing.T) {
	l := newOrdersLog(t)
	l.start(l.operators(), "--operator-signatures=2")
	ids := l.payments(2)
	l.expect(1, "auditsink approve", "void", "--event", ids[0], "--reason=error", l.as("alice"))
	l.refused(rig.Value[string](l.Deployment, `SELECT request::text FROM audit.outbox WHERE put_off = 'infinity'`), "1 of the 2")

	l.exec(`UPDATE audit.outbox SET request = replace(request::text, $1, $2)::jsonb`, ids[0], ids[1])
	listing := l.expect(1, "the operator whom it names has not signed it", "approve")
	l.expect(1, "nothing was approved", "approve", "--digest", ordersDigest.FindStringSubmatch(listing)[1], l.as("bob"))
	l.assert(`NOT EXISTS (SELECT FROM audit.events WHERE voided)`)
}
