import { type handleServerStreamingCall, type handleUnaryCall, type Server, status } from '@grpc/grpc-js';
import { type ServingStatus, service } from 'grpc-health-check';
import { AdminService } from '../../../proto/generated/tessera/grid/v1/admin_pb.ts';
import { CacheService } from '../../../proto/generated/tessera/grid/v1/cache_pb.ts';
import { Signal } from '../../../proto/signal.ts';
import type { Gate } from '../../security/gate.ts';

const SERVICES: readonly string[] = ['', CacheService.typeName, AdminService.typeName];

interface Question {
  readonly service: string;
}

/** Says SERVING when `/health/ready` would. The library's own implementation keeps every name that anyone has watched. */
export function addHealthService(server: Server, gate: Gate): void {
  const assess = (): ServingStatus => (gate.notReady === undefined ? 'SERVING' : 'NOT_SERVING');
  const changed = new Signal();
  let answer = { status: assess() };
  gate.watchReadiness(() => {
    if (answer.status === assess()) return;
    answer = { status: assess() };
    changed.emit();
  });

  const check: handleUnaryCall<Question, object> = ({ request }, respond) => {
    if (SERVICES.includes(request.service)) respond(null, answer);
    else respond({ code: status.NOT_FOUND, details: 'There is no such service. Leave the name empty.' });
  };
  const watch: handleServerStreamingCall<Question, object> = (call) => {
    if (!SERVICES.includes(call.request.service)) return void call.write({ status: 'SERVICE_UNKNOWN' });
    const unsubscribe = changed.on(() => call.write(answer));
    call.once('cancelled', unsubscribe);
    call.write(answer);
  };
  const list: handleUnaryCall<object, object> = (_, respond) =>
    respond(null, { statuses: Object.fromEntries(SERVICES.map((name) => [name, answer])) });
  server.addService(service, { check, watch, list });
}
