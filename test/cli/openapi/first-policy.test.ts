import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as fc from 'fast-check';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { firstPolicy } from '../../../src/cli/openapi/first-policy.ts';
import { compilePolicy } from '../../../src/engine/policy/policy.ts';
import { mendableWarningsOf } from '../../../src/engine/policy/warnings.ts';
import { startOrigin } from '../../support/http.ts';

const outer = mkdtempSync(join(tmpdir(), 'headgate-openapi-'));
const folder = join(outer, 'api');
mkdirSync(join(folder, 'parts'), { recursive: true });
afterAll(() => rmSync(outer, { recursive: true, force: true }));

const OPEN = { security: [] };
const KEYED = {
  openapi: '3.0.3',
  security: [{ key: [] }],
  components: { securitySchemes: { key: { type: 'apiKey', in: 'header', name: 'X-Key' } } },
};
const MARKET = { '/ticker': { get: {} }, '/positions': { get: {} }, '/fills': { get: {} } };

function save(name: string, content: unknown): string {
  const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
  writeFileSync(join(folder, name), isRaw ? content : JSON.stringify(content));
  return join(folder, name);
}

async function convert(description: object | string, origin?: string) {
  const content = typeof description === 'string' ? description : { ...KEYED, ...description };
  const made = await firstPolicy(save('openapi.json', content), origin);
  const policy = compilePolicy(made.text);
  expect(mendableWarningsOf(policy)).toEqual([]);
  const route = (request: string) => {
    const [method, path] = request.split(' ');
    return policy.routes.match({ method, path });
  };
  const matches = policy.document.routes.flatMap(({ match }) => match);
  return { ...made, document: policy.document, matches, route, isPublic: (request) => route(request).public };
}

describe('patterns', () => {
  test.each([
    ['/files/{name}.json', '/files/{name}.json', '/files/a.json'],
    ['/pairs/{a}:{b}', '/pairs/{a}:{b}', '/pairs/btc:usd'],
    ['/jobs/{job.id}:run', '/jobs/{job_id}:run', '/jobs/7:run'],
    ['/users/{user id}/{id:int}', '/users/{user}/{id}', '/users/1/2'],
    ['/users/:id', '/users/{id}', '/users/1'],
    ['/proxy/{proxy+}', '/proxy/{proxy}/*', '/proxy/a/b'],
    ["/People('{id}')/$ref", "/People%28'{id}'%29/$ref", "/People('a')/$ref"],
    ['/docs/_id/a*b/100%', '/docs/%5Fid/a%2Ab/100%25', '/docs/_id/a*b/100%25'],
    ['/search{?q}', '/search', '/search'],
    ['/list#Action=List', '/list', '/list'],
    ['/a b/{open', '/a%20b/%7Bopen', '/a%20b/%7Bopen'],
    ['/v1/keys/tiers', '/v1/keys/tiers', '/v1/keys/tiers'],
  ])('%s', async (template, pattern, path) => {
    const { matches, route } = await convert({ paths: { [template]: { get: OPEN } } });
    expect(matches).toEqual([`GET ${pattern}`]);
    expect(route(`GET ${path}`)).toMatchObject({ public: true, name: `GET ${pattern}` });
  });

  test('any path and any prose give a policy without warnings', () => {
    const piece = fc.constantFrom(
      ...'/ / / { } {a} {b+} : :c . .. * % %2F ? # ( $ _ + id v é " \\ \n \ud800'.split(' '),
      ' ',
    );
    const text = fc.array(piece, { maxLength: 8 }).map((pieces) => pieces.join(''));
    return fc.assert(
      fc.asyncProperty(fc.array(text, { minLength: 1, maxLength: 12 }), async (paths) => {
        await convert({
          paths: Object.fromEntries(paths.map((path) => [`/${path}`, { get: { summary: path } }])),
        });
      }),
    );
  });

  test("base paths come from each server, and from an operation's own", async () => {
    const variables = { region: { default: 'eu' }, version: { default: 'v2', enum: ['v1', 'v2'] } };
    const { matches, origin } = await convert({
      servers: [{ url: 'https://user:secret@{region}.example.com/{version}/', variables }],
      paths: { '/a': { get: {} }, '/b': { put: { servers: [{ url: '/upload' }] } } },
    });
    expect([origin, ...matches]).toEqual([
      'https://eu.example.com',
      'GET /v2/a',
      'GET /v1/a',
      'PUT /upload/b',
    ]);
  });

  test("the origin's own path is left out of the routes", async () => {
    const description = { servers: [{ url: '/api/v1' }], paths: { '/a': { get: {} } } };
    expect(await convert(description, 'https://example.com/api')).toMatchObject({ matches: ['GET /v1/a'] });
  });
});

describe('public routes', () => {
  test('an unstated security opens reads only, and only where others state theirs', async () => {
    const paths = {
      '/a': {
        get: {},
        post: {},
        put: OPEN,
        patch: { security: [{}, { key: [] }] },
        delete: { security: 'no' },
      },
      '/b': { get: { security: [{ key: [] }] } },
      '/c': { get: { parameters: [{ in: 'query', name: 'api_key' }] } },
    };
    const { matches, isPublic } = await convert({ security: undefined, paths });
    expect(matches.filter(isPublic)).toEqual(['GET /a', 'PUT /a', 'PATCH /a']);
    const silent = await convert({ security: undefined, paths: { '/a': { get: {} } } });
    expect([silent.isPublic('GET /a'), silent.report]).toEqual([false, expect.stringContaining('so all do')]);
  });

  test('operations that the gateway cannot tell apart are private if one is', async () => {
    const long = 'x'.repeat(600);
    const { isPublic, report } = await convert({
      paths: {
        '/a': { get: OPEN },
        '/A/': { get: {} },
        '/b': { get: {}, head: OPEN },
        '/c/{id}': { get: OPEN },
        [`/c/${long}`]: { get: {} },
        '/d/{+name}': { get: OPEN },
        '/d/{+parent}/secrets': { get: {} },
      },
    });
    expect(['/a', '/b', `/c/${long}`, '/d/1/2/secrets'].filter((path) => isPublic(`GET ${path}`))).toEqual(
      [],
    );
    expect(report).toContain('left out: GET /c/xxx');
  });
});

describe('the key', () => {
  const header = (name: string) => ({ type: 'apiKey', in: 'header', name });
  const withSchemes = (securitySchemes: object, paths: object = { '/a': { get: {} } }) =>
    convert({
      components: { securitySchemes },
      security: Object.keys(securitySchemes).map((name) => ({ [name]: [] })),
      paths,
    });

  test('a bearer token needs no field, and a JWT gets a hint', async () => {
    const { document, text } = await withSchemes({
      a: { type: 'http', scheme: 'Bearer', bearerFormat: 'JWT' },
    });
    expect([document.key_header, document.key_from, document.jwt]).toEqual([undefined, undefined, undefined]);
    expect(compilePolicy(text.replace('// "jwt"', '"jwt"')).document.jwt).toBeDefined();
  });

  test('a signature is not the key, and turns on signed_keys only where orders are signed', async () => {
    const schemes = { a: header('api-expires'), b: header('api-signature'), c: header('api-key') };
    const plain = await withSchemes(schemes);
    expect([plain.document.key_header, plain.document.signed_keys]).toEqual(['api-key', undefined]);
    expect(plain.text).toContain('// "signed_keys": true');
    const trading = await withSchemes(schemes, { ...MARKET, '/order': { post: {} } });
    expect(trading.document.signed_keys).toBe(true);
    expect((await withSchemes({ a: header('X-MBX-APIKEY') })).document.signed_keys).toBe(false);
  });

  describe.each([
    ['APCA-API-KEY-ID', 'APCA-API-SECRET-KEY'],
    ['X-Client-Id', 'X-Client-Secret'],
  ])('an id in %s and its secret in %s', (id, secret) => {
    const securitySchemes = { secret: header(secret), id: header(id) };
    const parameters = [secret, id].map((name) => ({ in: 'header', name }));

    test.each([
      ['together', { components: { securitySchemes }, security: [{ secret: [], id: [] }] }, {}],
      ['as alternatives', { components: { securitySchemes }, security: [{ secret: [] }, { id: [] }] }, {}],
      ['as parameters', { components: {}, security: undefined }, { parameters }],
    ])('listed %s set signed_keys, with or without orders', async (_, fields, operation) => {
      for (const more of [{}, { ...MARKET, '/orders': { post: operation } }]) {
        const paths = { '/a': { get: operation }, '/open': { get: OPEN }, ...more };
        const { document, route } = await convert({ ...fields, paths });
        expect([document.key_header, document.signed_keys]).toEqual([id, true]);
        expect([route('GET /a').proves, route('GET /open').proves]).toEqual([true, false]);
      }
    });
  });

  test('a secret that is the whole key, or is for something else, does not', async () => {
    const token = {
      post: { parameters: ['client_id', 'client_secret'].map((name) => ({ in: 'query', name })) },
    };
    for (const name of ['X-Secret-Key', 'X-Key']) {
      const { document } = await withSchemes({ a: header(name) }, { '/token': token });
      expect([document.key_header, document.signed_keys]).toEqual([name, undefined]);
    }
  });

  test('a scheme of an unknown type is reported, and opens nothing', async () => {
    const { report, isPublic } = await withSchemes({ a: { ...header('X-Key'), type: 'apiKey.' } });
    expect([report, isPublic('GET /a')]).toEqual([expect.stringContaining('security scheme "a"'), false]);
  });

  test('a name that would break out of an expression is not used', async () => {
    const { document } = await withSchemes({ a: { type: 'apiKey', in: 'query', name: "a']+query['b" } });
    expect(document.key_from).toBeUndefined();
  });
});

describe('guesses', () => {
  test.each([
    ['POST /orders', '', 'order'],
    ['POST /0/private/AddOrder', '', 'order'],
    ['PUT /order/{id}', 'Amend an order', 'order'],
    ['GET /private/buy', '', 'order'],
    ['POST /order/cancelReplace', '', 'order'],
    ['POST /order/cancel', 'Cancel an order and send a new one', 'order'],
    ['POST /order/cancel', 'Cancel a buy order', 'cancel'],
    ['DELETE /orders/{id}', 'Cancel an order and all its legs', 'cancel'],
    ['GET /private/cancel', 'Cancel an order', 'cancel'],
    ['DELETE /openOrders', 'Cancel all open orders', 'priority'],
    ['DELETE /cancel-all', '', 'priority'],
    ['POST /order/cancelAllAfter', '', 'priority'],
    ['POST /v1/heartbeat', '', 'priority'],
    ['POST /st-orders', '', 'order'],
    ['POST /algo/newOrderVp', '', 'order'],
    ['POST /algo/vp', 'Volume Participation (VP) New Order', 'order'],
    ['GET /private/edit', 'Change an order', 'order'],
    ['GET /private/edit_by_label', 'Change an order by its label', 'order'],
    ['POST /derivatives/sendorder', 'Send order', 'order'],
    ['POST /iserver/account/{id}/whatever', 'Places a bracket order', 'order'],
    ['DELETE /st-orders/{id}', 'Cancel a synthetic order', 'cancel'],
    ['DELETE /st-orders/{id}', '', 'standard'],
    ['GET /orders/updates', '', 'standard'],
    ['GET /orders', 'Open orders', 'standard'],
    ['POST /orders/{id}/notes', 'Add a note to an order', 'standard'],
    ['POST /account/prefs', 'Change the order settings', 'standard'],
    ['POST /delete_order', '', 'standard'],
    ['POST /stop', 'Send a request to cancel an order', 'standard'],
    ['POST /0/private/QueryOrders', '', 'standard'],
    ['POST /0/private/ClosedOrders', '', 'standard'],
    ['POST /orderbook', '', 'standard'],
    ['POST /orders', 'List active orders', 'standard'],
    ['POST /OpenOrders', '', 'standard'],
    ['POST /order/test', '', 'standard'],
    ['DELETE /orders/{id}/notes', '', 'standard'],
    ['DELETE /earn/orders', '', 'standard'],
    ['DELETE /standing-orders/{id}', '', 'standard'],
    ['POST /subscriptions/{id}/cancel', 'Cancel a recurring order', 'standard'],
    ['POST /withdrawals/cancel-all', '', 'standard'],
    ['POST /cancel-all', 'Cancel all jobs', 'standard'],
    ['POST /agents/{id}/heartbeat', '', 'standard'],
    ['POST /disable_heartbeat', '', 'standard'],
    ['GET /heartbeat', '', 'standard'],
  ])('%s "%s" is in the %s lane', async (request, summary, lane) => {
    const [method, path] = request.split(' ');
    const { route } = await convert({
      paths: { ...MARKET, [path]: { [method.toLowerCase()]: { summary } } },
    });
    expect(route(request.replace('{id}', '1')).lane).toBe(lane);
  });

  test('a tag tells what a bare verb acts on', async () => {
    const paths = (tag) => ({
      ...MARKET,
      '/submit': { post: { tags: [tag] } },
      '/cancel': { post: { tags: [tag] } },
    });
    const lanes = async (tag) =>
      ['POST /submit', 'POST /cancel']
        .map((await convert({ paths: paths(tag) })).route)
        .map(({ lane }) => lane);
    expect([await lanes('Orders'), await lanes('Support')]).toEqual([
      ['order', 'cancel'],
      ['standard', 'standard'],
    ]);
  });

  test('what reduces a position, or is near orders, is listed in the report and the file', async () => {
    const { report, text, route } = await convert({
      paths: {
        ...MARKET,
        '/positions/{id}': { delete: {} },
        '/close_position': { get: { summary: 'Makes a reduce-only order' } },
        '/orders/{id}/decrease': { post: {} },
        '/rfq/accept': { post: { summary: 'Accept a quote' } },
        '/mass': { post: { tags: ['Trading'] } },
        '/orders': { post: {}, get: {} },
        '/profile': { put: {} },
      },
    });
    const lines = report.split('\n').slice(1);
    expect(lines).toEqual([
      expect.stringContaining('close a position or decrease an order'),
      '- DELETE /positions/{id}',
      '- GET /close_position: Makes a reduce-only order',
      '- POST /orders/{id}/decrease',
      expect.stringContaining('near orders and have no lane'),
      '- POST /rfq/accept: Accept a quote',
      '- POST /mass',
    ]);
    for (const line of lines) expect(text).toContain(`// ${line}\n`);
    expect(route('POST /orders/1/decrease').lane).toBe('standard');
  });

  test('neither a shop nor a public operation gets an exit', async () => {
    const shop = { '/orders/{id}': { delete: { summary: 'Cancel an order' } }, '/heartbeat': { post: {} } };
    expect((await convert({ paths: shop })).text).not.toContain('"lane"');
    expect((await convert({ paths: { ...MARKET, '/orders/{id}': { delete: OPEN } } })).text).not.toContain(
      '"lane"',
    );
  });
});

describe('large descriptions', () => {
  const many = (count: number, entry: (n: number) => [string, object]) =>
    Object.fromEntries(Array.from({ length: count }, (_, n) => entry(n)));
  const filler = many(1100, (n) => [`/${n % 2 ? 'filler' : 'other'}/item${n}`, { get: {} }]);

  test('merging changes no request from private to public, or back', () => {
    const path = fc.array(fc.constantFrom('a', 'b', 'v1', '{p}', '{p}.json', '{p+}'), {
      minLength: 1,
      maxLength: 3,
    });
    const operations = fc.array(fc.tuple(path, fc.constantFrom('get', 'put'), fc.boolean()), {
      minLength: 15,
      maxLength: 40,
      size: 'max',
    });
    const words = ['a', 'b', 'v1', 'z', 'a.json'];
    const deeper = (starts: string[]) => starts.flatMap((start) => words.map((word) => `${start}/${word}`));
    const short = deeper(['GET ', 'PUT ']);
    const requests = [...short, ...deeper(short), ...deeper(deeper(short))];
    return fc.assert(
      fc.asyncProperty(operations, async (rows) => {
        // Below a literal, as most are, so that there is something to merge.
        const entries = rows.map(([segments, method, open]) => [
          `/${segments.join('/').replace(/^\{.*?(?=\/)/, 'a')}`,
          { [method]: open ? OPEN : {} },
        ]);
        const paths = Object.fromEntries(entries);
        const [small, large] = [await convert({ paths }), await convert({ paths: { ...paths, ...filler } })];
        expect(requests.filter(large.isPublic)).toEqual(requests.filter(small.isPublic));
      }),
      { numRuns: 20 },
    );
  });

  test('a private operation under a public pattern stays listed, and the rest become one line', async () => {
    const paths = { ...filler, '/filler/keys/{id}': { get: OPEN }, '/filler/keys/mine': { get: {} } };
    expect((await convert({ paths })).matches).toEqual([
      'GET /filler/keys/{id}',
      '* /other/*',
      '* /filler/*',
      'GET /filler/keys/mine',
    ]);
  });

  test('more areas than a policy has routes are packed', async () => {
    const { document, isPublic } = await convert({
      paths: many(3000, (n) => [`/area${n}`, { get: n % 2 ? OPEN : {} }]),
    });
    expect([document.routes.length, isPublic('GET /area2998'), isPublic('GET /area2999')]).toEqual([
      94,
      false,
      true,
    ]);
  });
});

describe('reading', () => {
  test('a $ref is followed within the folder, from the file that holds it', async () => {
    save(
      'parts/a.yaml',
      'get: { security: [], parameters: [{ $ref: "p.json#/page" }] }\nput: { $ref: "put.yaml" }',
    );
    save('parts/put.yaml', 'security: []');
    save('parts/p.json', { page: { in: 'query', name: 'page' } });
    const { matches, isPublic } = await convert({
      paths: { '/a': { $ref: 'parts/a.yaml' }, '/b': { $ref: '#/paths/~1a' } },
    });
    expect(matches.filter(isPublic)).toEqual(['GET /a', 'PUT /a', 'GET /b', 'PUT /b']);
  });

  test('any other is reported, and its path stays private', async () => {
    const server = await startOrigin();
    onTestFinished(() => server.close());
    const outside = save('../outside.json', { get: OPEN });
    symlinkSync(outside, join(folder, 'link.json'));
    for (const [$ref, words] of [
      [`${server.url}/a.json?token=secret`, `nothing is fetched: ${server.url}/a.json\n`],
      ['../outside.json', 'outside the'],
      ['parts/%2e%2e/%2e%2e/outside.json', 'outside the'],
      [outside, 'outside the'],
      [pathToFileURL(outside).href, 'outside the'],
      ['link.json', 'outside the'],
      ['missing.json', 'no such file: missing.json'],
      ['#/nowhere', 'leads nowhere'],
      ['#/paths/~1a~1mine', ''],
    ]) {
      const { text, isPublic } = await convert({ paths: { '/a/{id}': { get: OPEN }, '/a/mine': { $ref } } });
      expect(text, $ref).toContain(words);
      expect([isPublic('GET /a/1'), isPublic('GET /a/mine')], $ref).toEqual([true, false]);
    }
    expect(server.seen).toEqual([]);
  });

  test('prose stays in its comment', async () => {
    const prose = ['\n', '\r', '\u2028', '*/', '\u001b[2J\uFFFD'].map((end) => `${end}"cors":{},`).join('');
    const { document, text } = await convert({
      info: { title: prose },
      paths: { '/a': { get: { summary: prose } } },
    });
    expect([document.cors, document.routes]).toEqual([undefined, [{ match: 'GET /a' }]]);
    expect(text).not.toMatch(/[^\n -~]/);
    expect(text).toContain('damaged or not UTF-8');
  });

  test('aliases and merges are read, and aliases that would multiply do not', async () => {
    const levels = Array.from({ length: 40 }, (_, n) => `x-${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`);
    const yaml = [
      'openapi: 3.1.0',
      'x-0: &a0 { security: [] }',
      ...levels,
      'paths: { /a: { get: { <<: *a0 } } }',
    ];
    expect((await convert(yaml.join('\n'))).isPublic('GET /a')).toBe(true);
  });

  test.each([
    ['name: x', 'not an OpenAPI description'],
    ['```yaml\nopenapi: 3.1.0\npaths: {}\n```', 'code fence'],
    ['openapi:\u00a03.1.0\npaths: {}', ':1: this line has a no-break space'],
    ['swaggerVersion: "1.2"', 'of version 1.2'],
    ['openapi: 3.1.0\nwebhooks: {}', 'no operations'],
    ['openapi: 3.1.0\npaths: {}\npaths: {}', /:3:1: .*duplicated/],
    ['{\n"openapi": }', ':2:12: not valid JSON'],
    [`a: &a 1\nb: [${'*a, '.repeat(10_001)}]`, /alias/i],
    [Buffer.from('openapi: 3.1.0\npaths: { /café: { get: {} } }', 'latin1'), 'save the file as UTF-8'],
  ])('a wrong file is refused with its cause: %#', (content, cause) =>
    expect(firstPolicy(save('wrong.yaml', content))).rejects.toThrow(cause),
  );
});
