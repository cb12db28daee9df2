package redaction_test

// editsFail edits a redacted and corrected event, and a voided one, as a superuser could.
func (s *fixture) editsFail(redacted, voided string) {
	s.t.Helper()
	const noStatement, undone = "that the ledger does not have", "was changed back"
	s.exec(`CREATE TABLE public.saved AS TABLE audit.events`)
	for _, edit := range []struct{ id, set, finding string }{
		// The commitment is the right one, so the event's hash stays as it is.
		{redacted, `detail = detail || '{"page":null}', redacted = redacted[:2] || '{detail.page}' || redacted[3:],
			erasures = jsonb_set(erasures #- '{salts,detail.page}', '{erased,detail.page}', jsonb_build_object('commitment',
				encode(sha256(decode(erasures #>> '{salts,detail.page}', 'base64') || '\x0131'::bytea), 'base64')))`, noStatement},
		{redacted, `detail = detail || '{"name":"Eve"}'`, noStatement},
		{redacted, `voided = true`, noStatement},
		{redacted, `(detail, source_meta, target_meta, extra, message, corrected, redacted, salt, erasures) =
			(SELECT detail, source_meta, target_meta, extra, message, false, NULL::text[], salt, NULL::jsonb FROM public.original WHERE event_id = $1)`, undone},
		{voided, `voided = false`, undone},
	} {
		s.exec(`UPDATE audit.events SET `+edit.set+` WHERE event_id = $1`, edit.id)
		s.expect(1, s.verify("--no-published"), edit.id, edit.finding)
		s.expect(1, []string{"prove", "--event", edit.id}, edit.id, "does not match the ledger")
		s.exec(`WITH edited AS (DELETE FROM audit.events WHERE event_id = $1) INSERT INTO audit.events SELECT * FROM public.saved WHERE event_id = $1`, edit.id)
	}
}
