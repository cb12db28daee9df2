package token

import (
	"encoding/base64"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/auditsink/auditsink/internal/dev/testenv/issuertest"
	"github.com/auditsink/auditsink/internal/platform/config"
)

type object = issuertest.Object

func TestEachRefusalHasItsReason(t *testing.T) {
	mock, other := issuertest.New(t, nil), issuertest.New(t, nil)
	issuer := NewIssuer(config.OIDC{Issuer: mock.URL, Audience: "audit", ClientID: "viewer"})
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(mock.Sign(nil), ".")[1] + "."
	for _, c := range []struct{ jwt, reason string }{
		{mock.Sign(nil), ""},
		{mock.Sign(object{"aud": []string{"other", "audit"}, "client_id": "another"}), ""},
		{mock.Sign(object{"aud": nil, "client_id": "audit", "token_use": "access"}), ""},
		{mock.Sign(object{"aud": nil, "client_id": "viewer"}), ""},
		{mock.Sign(object{"aud": nil, "client_id": "another", "token_use": "access"}), "it is for another client"},
		{mock.Sign(object{"aud": nil, "client_id": "audit", "token_use": "id"}), "it is no access token"},
		{mock.Sign(object{"aud": nil, "client_id": []string{"audit"}}), "it has neither aud nor client_id"},
		{mock.Sign(object{"aud": nil, "azp": "audit"}), "it has neither aud nor client_id"},
		{mock.Sign(object{"aud": "other", "client_id": "audit"}), "it is for another audience"},
		{mock.Sign(object{"aud": []string{}, "client_id": "audit"}), "it is for another audience"},
		{mock.Sign(object{"aud": "", "client_id": "audit"}), "it is for another audience"},
		{mock.Sign(object{"aud": "viewer"}), "it is for another audience"},
		{mock.Sign(object{"exp": time.Now().Add(-time.Minute).Unix()}), "it is expired"},
		{mock.Sign(object{"exp": nil}), "it has no expiry"},
		{mock.Sign(object{"nbf": time.Now().Add(time.Hour).Unix()}), "it is not valid yet"},
		{mock.Sign(object{"sub": nil}), "it names no subject"},
		{mock.Sign(object{"iss": other.URL}), "it is from another issuer"},
		{other.Sign(nil), "it is from another issuer"},
		{other.Sign(object{"iss": mock.URL, "aud": nil, "client_id": "audit"}), "its signature or its form is wrong"},
		{unsigned, "its signature or its form is wrong"},
		{"not.a.jwt!", "it is a malformed JWT"},
		{"opaque", "it is neither a token of auditsink's nor a JWT"},
	} {
		_, err := issuer.Authenticate(t.Context(), c.jwt)
		if err == nil && c.reason == "" {
			continue
		}
		refusal, _ := errors.AsType[*Refusal](err)
		if refusal == nil || refusal.Reason != c.reason || !errors.Is(err, ErrUnknown) || strings.Contains(err.Error(), c.jwt[len(c.jwt)/2:]) {
			t.Errorf("%s gave %v, want %q", c.jwt, err, c.reason)
		}
	}
}
