function [waveform, power, beta] = uce_precode(taps, symbols, setup, flags, command)
%UCE_PRECODE Precode one OFDM symbol with unfolded-ce, by way of two .mat files.
%
%   taps      [taps x users x antennas] amplitude gains. For a flat channel H [users x antennas],
%             pass reshape(H, [1, size(H)]). An AP's antennas must be next to each other.
%   symbols   [users x occupied]
%   setup     A struct with the fields occupied (DFT bins that count from 0, in the symbols'
%             order), subcarriers, antennas_per_ap, noise_power and antenna_power (both in watts).
%   flags     A cell array of the flags of "unfolded-ce precode". The default is
%             {'--ckpt', '2bit-v3'}.
%   command   The path of the program. The default is 'unfolded-ce', which must be on the PATH.
%
%   waveform  [antennas x subcarriers] in the time domain, in the root of watts. It includes each
%             AP's power, and has no cyclic prefix.
%   power     [APs x 1] in watts per antenna
%   beta      times the unitary DFT of what a user receives estimates that user's symbols.
%             With QAM and a network for the BER, each user must learn its own gain instead.
%
%   Bad input raises the error unfolded_ce:failed, with the command's own message.
%
%   Example:
%     taps = 1e-6 * (randn(3, 4, 32) + 1i * randn(3, 4, 32));
%     symbols = (sign(randn(4, 38)) + 1i * sign(randn(4, 38))) / sqrt(2);
%     setup = struct('occupied', [1:19, 45:63], 'subcarriers', 64, 'antennas_per_ap', 4, ...
%                    'noise_power', 4e-13, 'antenna_power', 0.05);
%     flags = {'--ckpt', '2bit-ber'};
%     [waveform, power, beta] = uce_precode(taps, symbols, setup, flags);

if nargin < 4
    flags = {'--ckpt', '2bit-v3'};
end
if nargin < 5
    command = 'unfolded-ce';
end

folder = tempname();
mkdir(folder);
input_file = fullfile(folder, 'in.mat');
output_file = fullfile(folder, 'out.mat');
cleanup = onCleanup(@() remove(folder, {input_file, output_file}));

setup.taps = taps;
setup.symbols = symbols;
save(input_file, '-struct', 'setup', '-v7');

% The axes are named, since MATLAB drops a last axis of length 1.
words = [{command, 'precode', input_file, '--out', output_file}, ...
         {'--axes', 'taps,users,antennas', '--symbol-axes', 'users,occupied'}, flags(:)'];
line = strjoin(cellfun(@quoted, words, 'UniformOutput', false), ' ');
if isunix()
    % MATLAB puts its own C++ libraries on this path, and torch fails to load beside them.
    line = ['env -u LD_LIBRARY_PATH ', line];
end
[status, printed] = system([line, ' 2>&1']);

if status ~= 0
    error('unfolded_ce:failed', '%s', strtrim(regexprep(printed, '^(.*\n)?error: ', '')));
end
for said = regexp(printed, '(?<=^warning: )[^\n]*', 'match', 'lineanchors')
    warning('unfolded_ce:warning', '%s', said{1});
end

result = load(output_file);
waveform = result.waveform;
power = result.power;
beta = result.beta;
end

function word = quoted(word)
% As one word for the shell, whatever spaces it holds. A number keeps all its digits.
if isnumeric(word)
    word = sprintf('%.17g', word);
end
if ispc()
    word = ['"', char(word), '"'];
else
    word = ['''', strrep(char(word), '''', '''\'''''), ''''];
end
end

function remove(folder, files)
for file = files
    if exist(file{1}, 'file')
        delete(file{1});
    end
end
rmdir(folder);
end
