import { type SignatureVerdict, SignedKeys } from '../../engine/policy/signed-keys.ts';
import type { Priceable } from '../../engine/policy/tariff.ts';
import type { HttpContent } from '../../http/content.ts';
import { KNOWN_CALLER } from '../../http/read-body.ts';
import type { CheckRequest, CheckResult, ReportTerms, VerdictResult } from '../../protocol/admin/check.ts';
import { BoundedMap } from '../../runtime/bounded-map.ts';
import { log, reasonOf } from '../../runtime/log.ts';
import type { GatewayLink } from './link.ts';

const MAX_RULES = 8;

interface Checked {
  readonly check: CheckRequest;
  readonly checked: CheckResult;
  readonly content: HttpContent;
  /** Is given the gateway's answer to the report. */
  readonly onResult: (result: VerdictResult) => void;
}

/** Judges by the gateway's own expressions, since a local policy that lagged behind them could prove a forger. */
export class RemoteVerifications {
  readonly #link: GatewayLink;
  readonly #rules = new BoundedMap<string, SignedKeys | null>(MAX_RULES);

  constructor(link: GatewayLink) {
    this.#link = link;
  }

  /** Nothing, if no report is asked for, or this release cannot read the expressions. */
  async start(checked: Checked): Promise<RemoteVerification | undefined> {
    const { report } = checked.checked;
    const rules =
      report && this.#rules.obtain(`${report.accepted}\0${report.rejected}`, () => rulesOf(report));
    if (!rules) return undefined;
    const verification = new RemoteVerification(this.#link, rules, checked);
    if (rules.reads('body', verification.asked)) await checked.content.loadBody(KNOWN_CALLER);
    return verification;
  }
}

/** An admitted request under signed keys, on which the app has yet to give its verdict. */
export class RemoteVerification {
  readonly rules: SignedKeys;
  readonly asked: { readonly acceptance: boolean };
  readonly isProven: boolean;
  readonly request: Priceable;
  verdict: SignatureVerdict = 'unknown';
  /** Set once an unproven request is accepted. They take the place of the check's. */
  headers: Record<string, string> | undefined;
  readonly #link: GatewayLink;
  readonly #checked: Checked;

  constructor(link: GatewayLink, rules: SignedKeys, checked: Checked) {
    this.rules = rules;
    this.asked = { acceptance: checked.checked.report?.on === 'any' };
    this.isProven = !checked.checked.unproven;
    this.request = checked.content;
    this.#link = link;
    this.#checked = checked;
  }

  /** It never throws. Unless the gateway fails, a proof is in force, and a rejection refunded, by the time it returns. */
  async report(verdict: SignatureVerdict): Promise<void> {
    this.verdict = verdict;
    const renewsProof = verdict === 'accepted' && this.asked.acceptance;
    if (this.isProven && verdict !== 'rejected' && !renewsProof) return;
    const { check, checked, onResult } = this.#checked;
    const { query, headers, body_base64 } = check;
    const revealsHeaders = verdict === 'accepted' && !this.isProven;
    const request = revealsHeaders ? { query, headers, body_base64 } : undefined;
    const result = await this.#link.deliver<VerdictResult>(
      '/tickets/verdict',
      { ticket: checked.ticket, verdict, request },
      'verdict_not_reported',
      checked.headers['x-request-id'],
    );
    if (result === undefined) return;
    this.headers = result.headers;
    onResult(result);
  }
}

function rulesOf({ accepted, rejected }: ReportTerms): SignedKeys | null {
  try {
    return new SignedKeys({ accepted, rejected });
  } catch (error) {
    log('error', 'verdict_not_reported', { reason: reasonOf(error) });
    return null;
  }
}
