"""scikit-image's measures, with the settings that ours must equal."""

from skimage.metrics import peak_signal_noise_ratio, structural_similarity


def skimage_scores(first, second, peak, channel_axis=None):
    first, second = first.astype(float), second.astype(float)
    return peak_signal_noise_ratio(first, second, data_range=peak), structural_similarity(
        first,
        second,
        data_range=peak,
        channel_axis=channel_axis,
        gaussian_weights=True,
        use_sample_covariance=False,
    )
