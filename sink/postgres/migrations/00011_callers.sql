-- +goose Up

-- A function's rights can be lost: after pg_restore --no-acl, PUBLIC may call every one. So each
-- function that runs with the owner's rights first asks whether its caller was given it by name.
-- +goose StatementBegin
CREATE FUNCTION audit.check_caller(called regproc) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM pg_proc, aclexplode(coalesce(proacl, acldefault('f', proowner)))
                   WHERE oid = called AND grantee <> 0 AND pg_has_role(session_user, grantee, 'MEMBER')) THEN
        RAISE 'permission denied for function %', called USING ERRCODE = 'insufficient_privilege';
    END IF;
END $$;
-- +goose StatementEnd
REVOKE ALL ON FUNCTION audit.check_caller FROM PUBLIC;
COMMENT ON FUNCTION audit.check_caller IS 'Refuses a caller whose only right to a function is that of PUBLIC.';
