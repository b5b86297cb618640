import type { Row } from '../row.ts';
import { OK, policyOf, tierLeft } from '../terms.ts';

const part = ([name, value, filename]) =>
  `--edge\r\nContent-Disposition: form-data; name="${name}"${filename ? `; filename="${filename}"` : ''}\r\n\r\n${value}\r\n`;
const form = (...parts) => ({
  send: 'POST /audio',
  headers: { 'content-type': 'multipart/form-data; boundary=edge' },
  body: `${parts.map(part).join('')}--edge--\r\n`,
});
const byModel = (rest) =>
  policyOf(20, [
    { name: 'large', match: 'POST /audio', when: "body.model == 'large'", cost: 'int(body.n)', ...rest },
    { name: 'small', match: 'POST /audio' },
  ]);
const LARGE = form(['file', 'model=small', 'a.wav'], ['model', 'large'], ['n', '5']);

export const ROWS: Row[] = [
  {
    name: "a multipart form's text fields are the body, on a route that says so",
    policy: byModel({ multipart: true }),
    steps: [
      { ...LARGE, outcome: OK, route: 'large', cost: 5, left: tierLeft(15) },
      { ...form(['model', 'small']), outcome: OK, route: 'small' },
      { ...form(['model', 'large', 'model.txt']), outcome: OK, route: 'small' },
      { ...form(['model', 'small'], ['model', 'large']), outcome: 'INVALID_BODY' },
      { ...LARGE, body: LARGE.body.slice(0, -12), outcome: 'INVALID_BODY' },
    ],
  },
  {
    name: 'elsewhere a multipart form is no body',
    policy: byModel({}),
    steps: [{ ...LARGE, outcome: OK, route: 'small' }],
  },
];
