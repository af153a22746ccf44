// A panel that leaves the protocol to openid-client. That library takes no logout
// tokens, so /backchannel checks them with jose, which it is built on.
import { randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { text } from 'node:stream/consumers'
import { createRemoteJWKSet, jwtVerify } from 'jose'
import * as oidc from 'openid-client'

const { ISSUER, APP_URL, CLIENT_ID, CLIENT_SECRET } = process.env
const config = await oidc.discovery(new URL(ISSUER), CLIENT_ID, undefined, oidc.ClientSecretPost(CLIENT_SECRET), {
  execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks],
})
const keys = createRemoteJWKSet(new URL(config.serverMetadata().jwks_uri))
const visits = new Map()
const links = '<p><a id="login" href="/login">Sign in</a> <a id="logout" href="/logout">Sign out</a>'

const describe = (source, claims) => `${source}: ${claims.preferred_username ?? claims.username} as ${claims.roles}\n`

// Each route returns a page's text, or the URL to go to.
const routes = {
  async '/'(visit) {
    return visit.tokens ? describe('id token', visit.tokens.claims()) : 'nobody is signed in\n'
  },

  async '/login'(visit, url) {
    const maxAge = url.searchParams.get('max_age')
    visit.checks = {
      pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
      expectedState: oidc.randomState(),
      expectedNonce: oidc.randomNonce(),
      maxAge: maxAge ? Number(maxAge) : undefined,
    }
    return oidc.buildAuthorizationUrl(config, {
      ...Object.fromEntries(url.searchParams),
      redirect_uri: `${APP_URL}/callback`,
      scope: 'openid profile email',
      code_challenge: await oidc.calculatePKCECodeChallenge(visit.checks.pkceCodeVerifier),
      code_challenge_method: 'S256',
      state: visit.checks.expectedState,
      nonce: visit.checks.expectedNonce,
    })
  },

  async '/callback'(visit, url) {
    visit.tokens = await oidc.authorizationCodeGrant(config, url, visit.checks)
    return new URL(APP_URL)
  },

  async '/refresh'(visit) {
    const tokens = (visit.tokens = await oidc.refreshTokenGrant(config, visit.tokens.refresh_token))
    return (
      describe('id token', tokens.claims()) +
      describe('userinfo', await oidc.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)) +
      describe('introspection', await oidc.tokenIntrospection(config, tokens.access_token))
    )
  },

  async '/revoke'(visit) {
    await oidc.tokenRevocation(config, visit.tokens.refresh_token)
    return 'revoked\n'
  },

  // The tokens are kept, so that it is the back channel that signs the person out here.
  async '/logout'(visit) {
    return oidc.buildEndSessionUrl(config, { id_token_hint: visit.tokens.id_token, post_logout_redirect_uri: `${APP_URL}/bye`, state: 'left' })
  },

  async '/bye'(_visit, url) {
    return `back with the state ${url.searchParams.get('state')}\n`
  },

  async '/backchannel'(_visit, _url, request) {
    const token = new URLSearchParams(await text(request)).get('logout_token')
    const { payload } = await jwtVerify(token, keys, {
      issuer: ISSUER,
      audience: CLIENT_ID,
      typ: 'logout+jwt',
      algorithms: ['RS256'],
      requiredClaims: ['sid', 'jti', 'iat', 'exp', 'events'],
    })
    for (const visit of visits.values()) {
      if (visit.tokens?.claims().sid === payload.sid) delete visit.tokens
    }
    return ''
  },
}

createServer(async (request, response) => {
  const url = new URL(request.url, APP_URL)
  const id = /nodeapp=([\w-]+)/.exec(request.headers.cookie)?.[1] ?? randomUUID()
  if (!visits.has(id)) visits.set(id, {})
  response.setHeaders(new Headers({ 'Set-Cookie': `nodeapp=${id}; Path=/; HttpOnly`, 'Content-Type': 'text/html', 'Cache-Control': 'no-store' }))
  try {
    const result = await (routes[url.pathname] ?? routes['/'])(visits.get(id), url, request)
    if (result instanceof URL) response.writeHead(302, { Location: result.href }).end()
    else response.end(result + links)
  } catch (failure) {
    response.writeHead(400).end(`failed: ${failure.error ?? failure.stack}\n`)
  }
}).listen(new URL(APP_URL).port, '127.0.0.1')
