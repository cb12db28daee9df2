// Runs oidc-provider for StartProvider, with its built-in sign-in form. Any password is right.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import Provider from 'oidc-provider';

const { port, clients, users, api } = JSON.parse(process.argv[1]);
const claimsOf = (user) => ({ email: `${user}@example.com`, groups: users[user]?.groups ?? [] });
const lifetime = (_, token) => users[token.accountId ?? token.available?.sub]?.seconds || 600;

const provider = new Provider(`http://127.0.0.1:${port}`, {
  clients,
  jwks: { keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })] },
  cookies: { keys: [randomUUID()] },
  pkce: { required: () => true },
  claims: { openid: ['sub'], email: ['email'], groups: ['groups'] },
  conformIdTokenClaims: false,
  findAccount: (_, user) => ({ accountId: user, claims: () => ({ sub: user, ...claimsOf(user) }) }),
  extraTokenClaims: (_, token) => claimsOf(token.accountId),
  ttl: { AccessToken: lifetime, IdToken: lifetime, Interaction: 600, Session: 600, Grant: 600 },
  features: {
    // A client that is listed in api gets JWTs for that audience as access tokens. The others get opaque ones.
    resourceIndicators: {
      defaultResource: (_, client) => api[client.clientId],
      useGrantedResource: () => true,
      getResourceServerInfo: () => ({ scope: 'groups', accessTokenFormat: 'jwt' }),
    },
  },
});

// The built-in pages would load a font from the internet.
provider.use(async (ctx, next) => {
  await next();
  if (typeof ctx.body === 'string') ctx.body = ctx.body.replace(/@import url\([^)]*\);/g, '');
});
provider.listen(port, '127.0.0.1');
