/**
 * What a log may call each thing that a replay needs, best first. Case and punctuation do not count,
 * so `request.uri` is a nested field, and a column named `request_uri` too.
 */
const NAMES = {
  time: `EdgeStartTimestamp StartUTC timestamp(ms) timestamp datetime time_iso8601 time_local time ts
    started_at start_time msec requestTimeEpoch requestTime`,
  date: 'date',
  method: `ClientRequestMethod method request_method http_method cs-method httpRequest.requestMethod
    http.request.method properties.httpMethod req.method verb`,
  path: `ClientRequestURI ClientRequestPath path request_uri uri url RequestPath request.url cs-uri-stem
    cs-uri httpRequest.requestUrl url.path properties.requestUri req.url resourcePath`,
  request: 'request request_line http_request',
  address: `ClientIP ip ip_address address remote_addr remote_ip request.client_ip request.remote_ip
    request.remote_addr c-ip ClientHost ClientAddr httpRequest.remoteIp properties.clientIP sourceIp
    downstream_remote_address remote_address req.remoteAddress`,
  /** An address that always ends in a port, so that an IPv6 one needs no brackets. */
  socket: 'client_socket',
  key: 'key api_key x-api-key key_id user user_id remote_user cs-username ClientUsername authenticated_entity.id',
  account: 'account account_id consumer.username consumer.id',
  tier: 'tier',
  items: 'items',
  query: 'query query_string cs-uri-query args url.query',
  status: `EdgeResponseStatus status status_code response.status sc-status DownstreamStatus response_code
    httpRequest.status http.response.status_code properties.httpStatusCode res.statusCode`,
};

/** What logs put before the name of a request's header. */
const HEADER_PREFIXES = ['RequestHeaders', 'req.headers', 'request', 'http', 'cs'];
const FORWARDING_HEADERS = ['x-forwarded-for', 'cf-connecting-ip', 'x-real-ip', 'forwarded'];

export type Field = keyof typeof NAMES | 'forwarded' | 'ipv6' | 'keyHeader' | 'authorization';

/** `keyHeader` is the header in which the policy expects a key. */
export function usualNames(keyHeader: string): [Field, string[]][] {
  const logged = (header: string): string[] => HEADER_PREFIXES.map((prefix) => `${prefix}.${header}`);
  return [
    ['keyHeader', logged(keyHeader)],
    ['authorization', logged('authorization')],
    ['forwarded', [...FORWARDING_HEADERS.flatMap((header) => [header, ...logged(header)]), 'xff']],
    ['ipv6', ['cf-connecting-ipv6', ...logged('cf-connecting-ipv6')]],
    ...Object.entries(NAMES).map(([field, names]): [Field, string[]] => [field as Field, names.split(/\s+/)]),
  ];
}
