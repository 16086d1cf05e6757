import { on } from 'node:events';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { parseAddress } from '../../proto/address.ts';
import {
  LoginRequestSchema,
  LoginResponseSchema,
  LoginService,
} from '../../proto/generated/tessera/grid/v1/login_pb.ts';
import { openChannel } from '../../proto/grpc/dial.ts';
import { decode, definitionOf, encode } from '../../proto/grpc/methods.ts';
import { buildPeer } from '../../scripts/infinispan/build.ts';
import { LineProcess } from '../../scripts/infinispan/line-process.ts';

export interface JavaLogin {
  readonly provider: 'JDK' | 'Elytron';
  readonly mechanism: string;
  readonly name?: string;
  readonly password?: string;
  readonly tickets?: string;
  readonly host?: string;
  readonly authzid?: string;
  readonly mutual?: boolean;
}

type Turn = { response: string; complete: boolean };

/** Java's SASL clients, whose messages are carried to a node's Login stream. */
export class JavaClients {
  readonly #jvm: LineProcess;

  constructor(flags: readonly string[] = []) {
    const source = fileURLToPath(new URL('java/SaslClients.java', import.meta.url));
    const quick = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Djdk.net.hosts.file=/etc/hosts'];
    this.#jvm = new LineProcess('The SASL clients', 'java', [...quick, ...flags, '-cp', buildPeer(), source]);
  }

  /** Resolves to the user's name once both sides are satisfied. `alter` sees each of the client's messages. */
  async logIn(server: string, login: JavaLogin, alter = (message: Buffer, _index: number) => message): Promise<string> {
    const channel = openChannel(parseAddress(server, 0));
    const { path, requestSerialize, responseDeserialize } = definitionOf(LoginService.method.login);
    const stream = channel.track(channel.client.makeBidiStreamRequest(path, requestSerialize, responseDeserialize));
    const answers = on(
      stream.on('error', () => {}),
      'data',
    );
    const evaluate = (bytes: Uint8Array) =>
      this.#jvm.call<Turn>('step', { challenge: Buffer.from(bytes).toString('base64') });
    try {
      let turn = await this.#jvm.call<Turn>('start', login);
      for (let index = 0; ; index++) {
        const message = alter(Buffer.from(turn.response, 'base64'), index);
        const start = { case: 'start', value: { mechanism: login.mechanism, initialResponse: message } } as const;
        stream.write(encode(LoginRequestSchema, { step: index === 0 ? start : { case: 'response', value: message } }));
        const { step } = decode(LoginResponseSchema, (await answers.next()).value[0]);
        if (step.case === 'success') {
          if (!turn.complete) turn = await evaluate(step.value.additionalData);
          expect(turn.complete).toBe(true);
          return step.value.name;
        }
        turn = await evaluate(step.value as Uint8Array);
      }
    } finally {
      channel.destroy();
    }
  }

  stop(): Promise<void> {
    return this.#jvm.stop();
  }
}
