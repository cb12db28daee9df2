package token

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
)

// Refusal is an ErrUnknown that says why. It never holds the token.
type Refusal struct {
	// Reason is one of a few fixed phrases. Detail may quote what the client or the issuer sent.
	Reason, Detail string
}

func refuse(reason, format string, args ...any) *Refusal {
	return &Refusal{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

func (r *Refusal) Error() string {
	if r.Detail == "" {
		return r.Reason
	}
	return r.Reason + ": " + r.Detail
}

func (*Refusal) Unwrap() error { return ErrUnknown }

// explain says why the verifier refused a JWT. The claims that it reads are not verified, and
// only choose the words: another issuer's token would otherwise show as a wrong signature.
func (i *Issuer) explain(jwt string, err error) *Refusal {
	if expired, ok := errors.AsType[*oidc.TokenExpiredError](err); ok {
		if expired.Expiry.IsZero() {
			return &Refusal{Reason: "it has no expiry"}
		}
		return refuse("it is expired", "exp is %s", expired.Expiry.UTC().Format(time.RFC3339))
	}
	var claims struct {
		Issuer    string  `json:"iss"`
		NotBefore float64 `json:"nbf"`
	}
	payload, malformed := base64.RawURLEncoding.DecodeString(strings.Split(jwt, ".")[1])
	if malformed != nil || json.Unmarshal(payload, &claims) != nil {
		return &Refusal{Reason: "it is a malformed JWT"}
	}
	if claims.Issuer != i.settings.Issuer {
		return refuse("it is from another issuer", "iss is %q, and --oidc-issuer is %q", claims.Issuer, i.settings.Issuer)
	}
	if from := time.Unix(int64(claims.NotBefore), 0); from.After(time.Now()) {
		return refuse("it is not valid yet", "nbf is %s: %v", from.UTC().Format(time.RFC3339), err)
	}
	return refuse("its signature or its form is wrong", "%v", err)
}
