CREATE TABLE invoance_master_key (one BIGINT PRIMARY KEY CHECK (one = 1), fingerprint BYTEA NOT NULL);

CREATE TABLE invoance_tenants (
    number BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id TEXT NOT NULL UNIQUE, domain TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL, public_key TEXT NOT NULL, sealed_key BYTEA NOT NULL, retention_seconds BIGINT
);

CREATE TABLE invoance_api_keys (
    id TEXT NOT NULL PRIMARY KEY, tenant BIGINT NOT NULL, hash BYTEA NOT NULL UNIQUE,
    name TEXT NOT NULL, last4 TEXT NOT NULL, scopes TEXT NOT NULL, created_at BIGINT NOT NULL,
    last_used_at BIGINT, revoked_at BIGINT
);

CREATE TABLE invoance_traces (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id BYTEA NOT NULL UNIQUE, tenant BIGINT NOT NULL,
    created_at BIGINT NOT NULL, label TEXT NOT NULL, metadata TEXT, event_count BIGINT NOT NULL,
    seal TEXT, seal_signature BYTEA
);
CREATE INDEX invoance_traces_by_tenant ON invoance_traces (tenant, seq);

CREATE TABLE invoance_attestations (
    seq BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    id BYTEA NOT NULL UNIQUE, tenant BIGINT NOT NULL,
    created_at BIGINT NOT NULL, type TEXT NOT NULL, provider TEXT NOT NULL, trace BIGINT,
    statement TEXT NOT NULL, signature BYTEA NOT NULL, copies TEXT NOT NULL, raw BYTEA NOT NULL
);
CREATE INDEX invoance_by_time ON invoance_attestations (tenant, created_at, seq);
CREATE INDEX invoance_by_type ON invoance_attestations (tenant, type, created_at, seq);
CREATE INDEX invoance_by_provider ON invoance_attestations (tenant, provider, created_at, seq);
CREATE INDEX invoance_by_trace ON invoance_attestations (trace, seq) WHERE trace IS NOT NULL;

CREATE TABLE invoance_tallies (
    tenant BIGINT NOT NULL, day BIGINT NOT NULL, type TEXT NOT NULL, provider TEXT NOT NULL,
    count BIGINT NOT NULL, PRIMARY KEY (tenant, day, type, provider)
);

CREATE TABLE invoance_idempotency (
    id BYTEA NOT NULL PRIMARY KEY, attestation BYTEA NOT NULL, status BIGINT NOT NULL,
    created_at BIGINT NOT NULL, kept_until BIGINT NOT NULL
);
CREATE INDEX invoance_idempotency_by_time ON invoance_idempotency (kept_until);

CREATE FUNCTION invoance_refuse() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN RAISE EXCEPTION 'the ledger is append-only'; END $$;

CREATE FUNCTION invoance_require_open_trace() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM FROM invoance_traces WHERE seq = NEW.trace AND tenant = NEW.tenant AND seal IS NULL;
    IF NOT FOUND THEN RAISE EXCEPTION 'the ledger is append-only'; END IF;
    RETURN NEW;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON invoance_attestations
    EXECUTE FUNCTION invoance_refuse();
CREATE TRIGGER open_trace BEFORE INSERT ON invoance_attestations FOR EACH ROW
    WHEN (NEW.trace IS NOT NULL) EXECUTE FUNCTION invoance_require_open_trace();

CREATE TRIGGER write_once
    BEFORE UPDATE OF number, id, domain, public_key, sealed_key OR DELETE OR TRUNCATE ON invoance_tenants
    EXECUTE FUNCTION invoance_refuse();

CREATE TRIGGER sealed BEFORE UPDATE ON invoance_traces FOR EACH ROW
    WHEN (OLD.seal IS NOT NULL OR NEW.event_count < OLD.event_count OR NEW.seq != OLD.seq OR NEW.id != OLD.id)
    EXECUTE FUNCTION invoance_refuse();
CREATE TRIGGER used BEFORE DELETE ON invoance_traces FOR EACH ROW
    WHEN (OLD.event_count > 0) EXECUTE FUNCTION invoance_refuse();
CREATE TRIGGER whole BEFORE TRUNCATE ON invoance_traces EXECUTE FUNCTION invoance_refuse();
